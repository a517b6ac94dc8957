import os
import zipfile

from hatchling.builders.wheel import WheelBuilder
from support import ROOT, python


def test_the_wheel_runs_outside_the_checkout_with_its_examples(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    code = f"""
import os, sv_jax as sv
from sv_jax.cli.commands import init
from pathlib import Path
os.chdir({str(tmp_path)!r})
init(Path("case.toml"), None)
print(sv.__file__, *(sv.load_case(name).name for name in ("chen-xu", "water-main", "oil-line", "case.toml")))
"""
    printed = python(code, {**os.environ, "PYTHONPATH": str(tmp_path / "site"), "PYTHONSAFEPATH": "1"}).stdout
    assert printed.endswith(f"{tmp_path / 'site/sv_jax/__init__.py'} chen-xu water-main oil-line case\n")
