"""Drawing a list of terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import require

_MOST_DRAWN = 20_000


def plot_terms(
    positions: np.ndarray, values: np.ndarray, limits: Sequence[tuple[float, float]], label: str, ax: Any
) -> Any:
    axes = positions.shape[1]
    if axes > 3:
        raise ValueError(f"plot draws up to 3 axes, not {axes}: plot chosen columns of the result yourself")
    if ax is None:
        figure = require("matplotlib.pyplot", "plot").figure(layout="constrained")
        ax = figure.add_subplot(projection="3d" if axes == 3 else None)
    elif (ax.name == "3d") != (axes == 3):
        raise ValueError("ax must have projection='3d' for three axes, and only then")
    drawn = np.argsort(np.abs(values))[-_MOST_DRAWN:]
    positions, sizes = positions[drawn], np.abs(values[drawn])
    if len(drawn) < len(values):
        ax.set_title(f"the {len(drawn)} largest of {len(values)} terms")
    if axes == 1:
        ax.vlines(positions[:, 0], 0, sizes, linewidth=1)
        ax.plot(positions[:, 0], sizes, "o", markersize=3)
        ax.set_ylabel("magnitude")
        ax.set_ylim(bottom=0)
    else:
        dots = ax.scatter(*positions.T, c=sizes, s=6 + 40 * sizes / (sizes.max(initial=0) or 1))
        ax.figure.colorbar(dots, ax=ax, label="magnitude", pad=0.12 if axes == 3 else 0.03)
    for axis, (name, (low, high)) in enumerate(zip("xyz", limits, strict=False)):
        margin = (high - low) / 50 or 0.5
        ax.set(
            **{
                f"{name}label": f"{label}, axis {axis}" if axes > 1 else label,
                f"{name}lim": (low - margin, high + margin),
            }
        )
    ax.locator_params(nbins=5)
    return ax
