"""Drawing results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._errors import require

_MOST_DRAWN, _MOST_FRAME_DOTS, _MOST_BARS, _PLOTTED_RANGE = 20_000, 200_000, 20, 1e-9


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


def plot_frames(
    positions: np.ndarray, frequencies: np.ndarray, levels: np.ndarray, labels: tuple[str, str], ax: Any
) -> Any:
    """A dot for each of the (frames, places) tones, at its frame's position. The strongest lie on top."""
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").figure(layout="constrained").add_subplot()
    drawn = np.argsort(levels, axis=None)[levels.size - min(int(np.count_nonzero(levels)), _MOST_FRAME_DOTS) :]
    if len(drawn) < np.count_nonzero(levels):
        ax.set_title(f"the {len(drawn)} largest of {np.count_nonzero(levels)} tones")
    if len(drawn):
        frames, sizes = drawn // levels.shape[1], levels.flat[drawn]
        dots = ax.scatter(positions[frames], frequencies.flat[drawn], c=sizes, s=6, norm="log", linewidths=0)
        ax.figure.colorbar(dots, ax=ax, label="level", pad=0.03)
    ax.update_datalim(np.c_[positions, positions], updatey=False)
    ax.autoscale_view()
    ax.set(xlabel=labels[0], ylabel=labels[1])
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


def plot_surrogate(
    first: np.ndarray,
    total: np.ndarray,
    names: Sequence[Any],
    true: np.ndarray,
    predicted: np.ndarray,
    error: float,
    axes: Any,
) -> Any:
    if axes is None:
        axes = require("matplotlib.pyplot", "plot").figure(figsize=(9, 4), layout="constrained").subplots(1, 2)
    elif np.shape(axes) != (2,):
        raise ValueError("axes must be two Matplotlib axes, as from pyplot.subplots(1, 2)")
    bars, dots = axes
    drawn = np.argsort(-total, kind="stable")[:_MOST_BARS]
    bars.barh(range(len(drawn)), total[drawn], color="0.75", label="with interactions")
    bars.barh(range(len(drawn)), first[drawn], height=0.5, label="alone")
    bars.set_yticks(range(len(drawn)), [str(names[each]) for each in drawn])
    title = f"Sobol indices{f' of the {len(drawn)} leading inputs' * (len(drawn) < len(total))}"
    bars.set(title=title, xlabel="share of the variance", ylabel="input", ylim=(len(drawn) - 0.5, -0.5))
    bars.legend(loc="lower right")
    if np.iscomplexobj(true):
        true, predicted = (np.append(each.real, each.imag) for each in (true, predicted))
    dots.plot(true, predicted, "o", markersize=3)
    dots.axline((true[0], true[0]), slope=1, color="0.6", linewidth=0.8, zorder=0)
    dots.set(title=f"held-out runs; error {error:.2g}", xlabel="true", ylabel="predicted")
    return axes
