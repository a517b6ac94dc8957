"""What all figures share."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..model.checks import Numbers


def labelled(ax: Axes | None, xlabel: str, ylabel: str, projection: str | None = None) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # only a new figure needs a backend

        ax = pyplot.figure(figsize=(7, 3.8), layout="constrained").add_subplot(projection=projection)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    return ax


def draw(ax: Axes, x: Numbers, y: Numbers, style: dict[str, Any]) -> Axes:
    ax.plot(np.asarray(x), np.asarray(y), **style)
    ax.grid(alpha=0.25)
    if style.get("label"):
        for text in ax.legend(fontsize="small", loc="best").get_texts():
            text.set_parse_math(False)
    return ax
