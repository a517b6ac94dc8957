"""Edit a case and run it again: how often anything is compiled, and how long the command then takes.

Each edit starts from the cache that the unedited case left.
"""

import argparse
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from commands import seconds
from measure import heading, machine, row

from sv_jax.files.cases.source import EXAMPLES

# The keys to edit, in turn. The main's wave speed follows from its wall, and its horizon from its duration.
CASES = {"town": ("length", "wave_speed", "horizon"), "water-main": ("length", "youngs_modulus", "duration")}
_POWERS = {"youngs_modulus": 4}  # which moves the wave speed about as far


def edited(text: str, key: str, rng: np.random.Generator) -> str:
    """One value of that key, by 5 to 15% up or down."""
    places = list(re.finditer(rf'\b{key} = "([\d.]+)', text))
    place, factor = places[rng.integers(len(places))], 1 + rng.choice([-1, 1]) * rng.uniform(0.05, 0.15)
    value = float(place[1]) * factor ** _POWERS.get(key, 1)
    return f"{text[: place.start(1)]}{value:.4g}{text[place.end(1) :]}"


def main(command: str, edits: int, cases: list[str]) -> None:
    print(machine())
    heading(command, "edits that compiled nothing", "empty cache (s)", "unedited (s)", "edited, median (s)")
    rng = np.random.default_rng(0)
    for name in cases:
        with tempfile.TemporaryDirectory() as folder:

            def run(text: str, cache: str, folder: str = folder) -> tuple[float, int]:
                Path(folder, "case.toml").write_text(text, "utf-8")
                took = seconds(folder, cache, "-m", "sv_jax", *command.split(), "case.toml", passing=(0, 1))
                return took, len(list(Path(folder, cache).iterdir()))

            text, keys = (EXAMPLES / f"{name}.toml").read_text("utf-8"), CASES[name]
            (empty, programs), (warm, _), found = run(text, "first"), run(text, "first"), []
            for i in range(edits):
                shutil.copytree(Path(folder, "first"), Path(folder, f"edit-{i}"))
                found.append(run(edited(text, keys[i % len(keys)], rng), f"edit-{i}"))
        times, counts = np.transpose(found)
        row(
            name,
            f"{np.sum(counts == programs)} of {edits}",
            *(f"{x:.1f}" for x in (empty, warm, np.median(times))),
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("edits", type=int, nargs="?", default=12)
    parser.add_argument("--command", default="simulate", help="with any flags, in quotes")
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    given = parser.parse_args()
    main(given.command, given.edits, given.cases)
