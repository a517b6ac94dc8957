"""A fit, and the files that it gives."""

import math
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np
import tomlkit

from ....design.fitting.terms import Estimate, FittedTrace, Unknown
from ...cases.case import Case
from ...cases.chosen import relocated
from ...cases.source import Source
from ...reading.tables import csv_text
from ...reading.text import Location, read_text, write_files
from ...results.summaries import Summary
from .unknowns import with_values

_SIGMAS = 3
_LEAST = {
    "wave_speed": 0.005,
    "friction": 0.02,
}  # temperature and air change them by this much from day to day
_MOST = {"wave_speed": 0.3, "friction": 0.9}
_UNMEASURED = 0.1
_SPREADS = {
    "wave_speed": ("wave_speed",),
    "friction": ("friction", "roughness", "hazen_williams"),
}


class Fit(eqx.Module):
    """`parameters` are by key, and `correlation` is in their order. `case` has the fitted values, and an
    uncertainty of three standard errors. `rms` is the residual (Pa), and `verified_rms` the same with the
    characteristics solver."""

    parameters: dict[str, Estimate]
    correlation: np.ndarray
    traces: tuple[FittedTrace, ...]
    rms: float
    verified_rms: float
    converged: bool
    case: Case
    warnings: tuple[str, ...] = eqx.field(static=True)
    columns: tuple[tuple[str, str], ...] = eqx.field(
        static=True, default=()
    )  # each heading, and how it was read

    def save(self, path: Location) -> None:
        """Write the fitted case."""
        write_files(Path(path).parent, {Path(path).name: self.case_text(Path(path).parent)})

    def case_text(self, folder: Path) -> str:
        """The user's own file, comments and all, with the fitted values, for use from `folder`."""
        source: Source = self.case.source
        written: Any = tomlkit.parse(read_text(source.path, "case file", 10**7)[0].replace("\u00a0", " "))
        _update(written, relocated(source, folder))
        return (
            "# Fitted values are bare numbers, in SI. [uncertainty] is three standard errors.\n"
            + tomlkit.dumps(written)
        )

    def table_text(self) -> str:
        rows = (
            [one.heading, *row]
            for one in self.traces
            for row in np.c_[one.times, one.measured, one.fitted].tolist()
        )
        return csv_text(["gauge", "time_s", "measured_pressure_pa", "fitted_pressure_pa"], rows)

    def summary(self) -> Summary:
        return {
            "parameters": {key: one._asdict() for key, one in self.parameters.items()},
            "correlation": self.correlation.tolist(),
            "rms_pa": self.rms,
            "verified_rms_pa": self.verified_rms,
            "gauges": {one.heading: {"readings": len(one.times), "rms_pa": one.rms} for one in self.traces},
            "columns": dict(self.columns),
            "converged": self.converged,
            "pressure_datum": "gauge",
            "warnings": list(self.warnings),
        }

    def described(self) -> str:
        width = max(map(len, self.parameters))
        rows = (
            f"  {key:<{width}}  {x.value:.6g} ± {x.std_error:.2g}  (from {x.guess:.6g})"
            for key, x in self.parameters.items()
        )
        checked = (
            f" ({self.verified_rms / 1e3:.4g} kPa by characteristics)"
            if math.isfinite(self.verified_rms)
            else ""
        )
        return "\n".join(
            [
                f"Fit: the residual is {self.rms / 1e3:.4g} kPa RMS{checked}. In SI, with standard errors:",
                *rows,
                *(f'"{heading}": {how}.' for heading, how in self.columns),
            ]
        )

    def __repr__(self) -> str:
        return "\n".join([self.described(), *(f"  warning  {text}" for text in self.warnings)])


def fitted_source(source: Source, free: list[Unknown], estimates: list[Estimate]) -> Source:
    source = with_values(source, free, [one.value for one in estimates])
    spread = source.keys.setdefault("uncertainty", {})
    for name, keys in _SPREADS.items():
        shares = [
            x.std_error / abs(x.value) for one, x in zip(free, estimates, strict=True) if one.key in keys
        ]
        if shares:
            spread[name] = float(f"{np.clip(_SIGMAS * max(shares), _LEAST[name], _MOST[name]):.2g}")
    spread.setdefault("wave_speed", _UNMEASURED)
    return source


def _update(written: Any, keys: Any) -> None:
    """Change only what differs, so that the rest keeps its layout."""
    if isinstance(keys, dict):
        for key in [key for key in written if key not in keys]:
            del written[key]
    for key, value in keys.items() if isinstance(keys, dict) else enumerate(keys):
        if isinstance(keys, dict) and key not in written:
            written[key] = value
        elif written[key] != value:
            if isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict)):
                _update(written[key], value)
            else:
                written[key] = value
