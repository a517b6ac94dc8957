import hashlib
import os
import pickle

import jax
import numpy as np
import pytest
from support import python

from sv_jax.runtime import cache, programs
from sv_jax.runtime.devices import local_devices
from sv_jax.runtime.jobs import in_parallel
from sv_jax.runtime.programs import flatten, program

FRESH = {key: value for key, value in os.environ.items() if key not in ("XLA_FLAGS", "JAX_ENABLE_X64")}


@pytest.mark.slow
def test_without_configure_float32_holds_and_optimize_warns_once():
    python(
        """
import warnings, jax, sv_jax as sv
line = sv.Pipeline([sv.Pipe(100, 0.1, 1200, 0.03)], 2e5)
J, g = jax.value_and_grad(lambda s: sv.cost(line, s, settle_time=0))(sv.Schedule([0, 10], [2, 0]))
assert J.dtype == "float32" and abs(J / 4.04968e-3 - 1) < 1e-3, J
assert jax.numpy.isfinite(g.times).all()
with warnings.catch_warnings(record=True, action="always") as caught:
    for _ in range(2):
        design = sv.optimize(line, sv.Closure(2, 10, knots="uniform"), settle_time=0)
assert sum("sv.configure()" in str(w.message) for w in caught) == 1
assert design.verified_cost < 1.09e-3, design
with warnings.catch_warnings(record=True, action="always") as caught:
    sv.configure()
assert "came after" in str(caught[0].message)
""",
        FRESH,
    )


def test_configure_keeps_what_the_user_set():
    flags = "--xla_cpu_enable_fast_math=false --xla_backend_extra_options=other=1"
    flags += " --xla_cpu_parallel_codegen_split_count=3 --xla_cpu_prefer_vector_width=128"
    code = "import os, jax, sv_jax as sv; sv.configure(); sv.configure(); "
    code += "print(jax.numpy.ones(1).dtype, os.environ['XLA_FLAGS'])"
    printed = python(
        code.replace("jax.numpy.ones(1).dtype", "jax.config.jax_enable_x64"),
        {**FRESH, "XLA_FLAGS": flags, "JAX_ENABLE_X64": "0"},
    ).stdout
    assert printed.split()[:4] == [
        "False",
        "--xla_cpu_enable_fast_math=false",
        "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=1000000000,other=1",
        "--xla_cpu_parallel_codegen_split_count=3",
    ]
    assert printed.count("split_count") == printed.count("vector_width") == 1 and "width=128" in printed


def test_importing_changes_nothing_and_loads_little():
    python(
        """
import os, sys, sv_jax as sv
assert "jax" not in sys.modules
sv.cost, sv.optimize, sv.check_gradients
import jax
assert not {"matplotlib", "pint", "typer", "scipy.sparse"} & set(sys.modules)
assert not jax.config.jax_enable_x64 and "XLA_FLAGS" not in os.environ
""",
        FRESH,
    )


@pytest.mark.parametrize(
    "flags", ["{file}", '--xla_backend_extra_options="xla_cpu_disable_slp_vectorizer=1"']
)
def test_configure_takes_a_file_of_flags_and_quoted_ones(tmp_path, flags):
    (tmp_path / "flags.txt").write_text("--xla_cpu_enable_fast_math=false\n")
    code = (
        "import os, jax, sv_jax as sv; sv.configure(); print(jax.numpy.ones(2) + 1, os.environ['XLA_FLAGS'])"
    )
    printed = python(code, {**FRESH, "XLA_FLAGS": flags.format(file=tmp_path / "flags.txt")}).stdout
    assert printed.startswith("[2. 2.]") and "small_while_loop" in printed
    assert "fast_math=false" in printed or "slp_vectorizer=1" in printed


def test_the_optimiser_is_off_where_jax_is_told_so_but_for_lasting_programs(monkeypatch):
    levels, options = [], programs._options
    monkeypatch.setattr(programs, "_options", lambda on, level: levels.append(level) or options(on, level))
    plain, lasting, x = (lambda x: x + 1), programs.lasting(lambda x: x + 2), np.ones(2)
    for function, off in ((plain, True), (plain, False), (plain, True), (lasting, False), (lasting, True)):
        jax.config.update("jax_disable_most_optimizations", off)
        assert program(function, flatten((x,))[1])(x)[0] == programs.compiled(function)(x)[0] == function(1)
    assert levels == [0, 0, 1, 1, 1, 1]


def test_workers_honour_the_default_device():
    device = jax.local_devices()[2]
    with jax.default_device(device):
        assert in_parallel([(0, lambda: jax.numpy.ones(1).device.id)], 2) == [device.id]
        assert local_devices() == [device]
        assert program(jax.numpy.sin, flatten((np.ones(2),))[1])(np.ones(2)).device == device


@pytest.mark.parametrize(("tasks", "visible"), [("2", []), ("8", None)])
def test_a_process_alone_on_its_node_keeps_all_its_gpus_and_can_be_terminated(tasks, visible):
    code = """
import jax, sv_jax as sv
jax.distributed.initialize = lambda *given, **options: print(given, jax.config.jax_enable_preemption_service)
sv.join_hosts()
"""
    printed = python(code, {**FRESH, "SLURM_NTASKS": tasks, "SLURM_STEP_NUM_NODES": "2"}).stdout
    assert printed == f"(None, None, None, {visible}) False\n"


@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="there are no such permissions")
def test_nothing_that_others_could_write_is_loaded_from_the_cache(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(cache._Store, "warned", False)
    ran, entry = tmp_path / "ran", tmp_path / "cache" / "a-cache"
    assert cache._is_private(entry.parent, entries=True)

    class Marker:
        def __reduce__(self):
            return ran.mkdir, ()

    data = pickle.dumps(Marker())
    entry.write_bytes(hashlib.sha256(data).digest() + data)
    entry.chmod(0o666)
    assert cache.load(entry, []) is None and not ran.exists()
    assert not cache._is_private(entry.parent, entries=True) and cache._is_private(
        entry.parent, entries=False
    )
    entry.parent.chmod(0o770)
    assert not cache._is_private(entry.parent, entries=False)
    entry.parent.chmod(0o700)
    entry.chmod(0o600)
    monkeypatch.setattr(os, "geteuid", lambda: entry.stat().st_uid + 1)
    assert cache.load(entry, []) is None and not cache._is_private(entry.parent, entries=False)
    assert not ran.exists() and capsys.readouterr().err.count("another user") == 1


def test_a_warning_from_a_compiled_program_does_not_wait_for_that_program():
    """Each input is still being computed as the call begins, which is when JAX in a callback would hang."""
    python(
        """
import faulthandler, warnings, jax
from sv_jax.model.checks import caution
warnings.simplefilter("ignore")
draw = jax.jit(lambda key: jax.random.normal(key, (1_000_000,)).mean())
doubted = jax.jit(lambda x: (caution({"a doubt": x < 1}), 2 * x)[1])
faulthandler.dump_traceback_later(120, exit=True)
jax.block_until_ready([2 * doubted(draw(jax.random.key(seed))) + 1 for seed in range(40)])
"""
    )
