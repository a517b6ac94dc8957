"""JAX's process-wide settings."""

import os
import re
import warnings
from pathlib import Path

import jax
from jax._src import xla_bridge  # JAX has no public way to ask whether it has started
from jaxlib.version import __version__ as jaxlib_version

_EXTRA = "--xla_backend_extra_options="
_LOOP_OPTION = "xla_cpu_small_while_loop_byte_threshold"
# XLA uses only half of an AVX-512 register unless asked. A narrower processor ignores the request.
_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}


def configure(*, float64: bool | None = None) -> None:
    """Switch on float64, and the XLA options that compile a time loop into one CPU kernel, and sooner.

    Call it before JAX's first computation. It keeps what you have set: other `XLA_FLAGS`, your own
    values of those options, and `JAX_ENABLE_X64`. `float64=False` chooses single precision.
    """
    if float64 is not None:
        jax.config.update("jax_enable_x64", float64)
    elif "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
    _Chosen.precision = True

    flags = os.environ.get("XLA_FLAGS", "").strip()
    if flags and not flags.startswith("--"):  # XLA takes it for the path of a file of flags
        try:
            flags = Path(flags).read_text().strip()
        except (OSError, ValueError):
            return  # XLA will say so itself
    if _LOOP_OPTION in flags:
        return
    if has_started():
        warnings.warn(
            "sv.configure() came after JAX's first computation, so the CPU loop flag has no effect and "
            "gradients run several times slower. Restart Python and call sv.configure() first.",
            stacklevel=2,
        )
        return
    for name, value in (quick_compilation() | _WIDE_VECTORS).items():
        if name not in flags:
            flags = f"{flags} --{name}={str(value).lower()}".strip()
    option = f"{_LOOP_OPTION}=1000000000"
    # XLA keeps only the last of a repeated flag, so join the user's list of extra options, inside its quotes.
    joined, found = re.subn(
        rf"""({_EXTRA}["']?)([^\s"']?)""", lambda m: f"{m[1]}{option}{',' * len(m[2])}{m[2]}", flags
    )
    os.environ["XLA_FLAGS"] = joined if found else f"{flags} {_EXTRA}{option}".strip()


def quick_compilation() -> dict[str, bool | int]:
    """These halve the compiler's time. After jaxlib 0.10 XLA has only its slower fusion emitters."""
    options: dict[str, bool | int] = {"xla_cpu_parallel_codegen_split_count": min(cores(), 32)}
    return options | ({"xla_cpu_use_fusion_emitters": False} if jaxlib_version.startswith("0.10.") else {})


def has_started() -> bool:
    """Whether JAX has created its devices, after which their settings are fixed."""
    return xla_bridge.backends_are_initialized()


def cores() -> int:
    """The CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def warn_once_about_float32() -> None:
    """Warn if single precision is in force by default, not by choice."""
    if not jax.config.read("jax_enable_x64") and not _Chosen.precision:
        _Chosen.precision = True
        warnings.warn(
            "JAX is in float32, so the optimiser stops at about three digits. Call sv.configure() first "
            "for float64, or sv.configure(float64=False) to choose float32.",
            stacklevel=3,
        )


class _Chosen:
    precision = False
