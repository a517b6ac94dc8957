"""Figures of linear models."""

import numpy as np
from matplotlib.axes import Axes

from ..dynamics.linear.model import LinearModel
from ..model import checks
from ..model.checks import Numbers
from .axes import draw, labelled

_FREQUENCIES = 600


def bode(
    model: LinearModel,
    omega: Numbers | None = None,
    part: str = "gain",
    ax: Axes | None = None,
    **style: object,
) -> Axes:
    """The "gain" or the "phase" from each input to each output. Past the model's band, the line is dotted."""
    if omega is None:
        omega = np.geomspace(
            model.slowest / 10, min(3 * max(model.band, model.slowest), 100 * model.slowest), _FREQUENCIES
        )
    omega, response = np.asarray(omega, float), model.response(omega)
    is_gain = checks.choice("part", part, ("gain", "phase")) == "gain"
    ax = labelled(ax, "frequency (rad/s)", "gain (SI, for each unit of input)" if is_gain else "phase (°)")
    values = np.abs(response) if is_gain else np.degrees(np.unwrap(np.angle(response), axis=0))
    held, given = int(np.searchsorted(omega, model.band, "right")), style.pop("label", None)
    for row, column in np.ndindex(values.shape[1:]):
        pair = f"{model.inputs[column]} to {model.outputs[row]}"
        label = pair if given is None else f"{given}: {pair}" if values[0].size > 1 else given
        draw(ax, omega[:held], values[:held, row, column], {**style, "label": label})
        beyond = slice(max(held - 1, 0), None)
        ax.plot(omega[beyond], values[beyond, row, column], ":", color=ax.lines[-1].get_color())
    ax.set(xscale="log", yscale="log" if is_gain else "linear")
    return ax
