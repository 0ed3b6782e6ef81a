"""Drawing a list of terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import require

_MOST_DRAWN, _PLOTTED_RANGE = 20_000, 1e-9


class Outline(NamedTuple):
    """A spectrum, cut down to its tallest bin in each of a few thousand stretches."""

    frequencies: np.ndarray
    magnitudes: np.ndarray


def plot_tones(
    frequencies: np.ndarray,
    levels: np.ndarray,
    steady: np.ndarray,
    outline: Outline | None,
    limits: Sequence[tuple[float, float]],
    label: str,
    ax: Any,
) -> Any:
    ax = plot_terms(frequencies, levels, limits, label, ax)
    if not steady.all():
        places = (frequencies[~steady, 0], levels[~steady]) if len(limits) == 1 else frequencies[~steady].T
        ax.plot(*places, "o", color="C3", fillstyle="none", markersize=8, label="not steady")
    if outline and outline.magnitudes.any():
        ax.plot(*outline, color="0.6", linewidth=0.6, zorder=0, label="spectrum")
        top = max(outline.magnitudes.max(), levels.max(initial=0))
        ax.set_ylim(max(np.quantile(outline.magnitudes, 0.02) / 2, top * _PLOTTED_RANGE), 2 * top)
        ax.set_yscale("log")
    if ax.get_legend_handles_labels()[0]:
        ax.legend()
    return ax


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
