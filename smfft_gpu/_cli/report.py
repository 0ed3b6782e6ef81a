"""Printing, saving and drawing what a command has found."""

from __future__ import annotations

import json
import math
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .. import SparseSpectrum
from .._errors import require
from .._results.plot import Outline, plot_tones
from .._results.saving import replace_atomically
from .files import Recording

_TABLE_ROWS = 20
# By the name in JSON: the table's heading, and the format of a number.
_COLUMNS = {
    "indices": ("index", "d"),
    "frequencies": ("frequency, {unit}", ".10g"),
    "magnitudes": ("magnitude", ".6g"),
    "phases": ("phase, rad", ".4f"),
    "decays": ("decay, 1/{time}", ".6g"),
    "levels": ("level", ".6g"),
    "steady": ("steady", ""),
}


class Listing(NamedTuple):
    """The terms as they are shown. A spectrum has `indices`, and tones have the three after that."""

    frequencies: ndarray
    values: ndarray
    levels: ndarray
    indices: ndarray | None = None
    steady: ndarray | None = None
    decays: ndarray | None = None
    outline: Outline | None = None
    one_sided: bool = False

    def take(self, which: ndarray) -> Listing:
        fields: list[Any] = [field[which] if isinstance(field, ndarray) else field for field in self]
        return Listing(*fields)

    @property
    def columns(self) -> dict[str, ndarray]:
        levels = None if self.steady is None else self.levels
        every = (
            self.indices,
            self.frequencies,
            abs(self.values),
            np.angle(self.values),
            self.decays,
            levels,
            self.steady,
        )
        return {name: column for name, column in zip(_COLUMNS, every, strict=True) if column is not None}


def _draw(image: str, listing: Listing, rate: float | None) -> None:
    if image:
        require("matplotlib", "plot").use("agg")
    pyplot, top, frequencies = require("matplotlib.pyplot", "plot"), (rate or 1) / 2, listing.frequencies
    limits = [(0 if listing.one_sided and axis == 0 else -top, top) for axis in range(frequencies.shape[1])]
    steady = np.ones(len(frequencies), bool) if listing.steady is None else listing.steady
    label = "frequency, Hz" if rate else "cycles a sample"
    figure = plot_tones(frequencies, listing.levels, steady, listing.outline, limits, label, None).figure
    if image:
        with replace_atomically(image) as file:
            figure.savefig(file, format=Path(image).suffix[1:].lower() or "png")
    else:
        pyplot.show()
    pyplot.close(figure)


def _print_table(columns: dict[str, ndarray], unit: str, with_decays: bool) -> None:
    hidden = ["decays"] * (not with_decays) + ["levels", "steady"] * bool(np.all(columns.get("steady", True)))
    table = []
    for name in [name for name in columns if name not in hidden]:
        (heading, style), rows = (
            _COLUMNS[name],
            np.where(columns[name], "yes", "no") if name == "steady" else columns[name],
        )
        cells = (", ".join(format(number, style) for number in np.atleast_1d(row)) for row in rows)
        table.append([heading.format(unit=unit, time="s" if unit == "Hz" else "sample"), *cells])
    widths = [max(map(len, column)) for column in table]
    for row in zip(*table, strict=True):
        print("   ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def report(arguments: Namespace, result: Any, recording: Recording, listing: Listing) -> None:
    if arguments.out:
        result.save(arguments.out)
    if arguments.plot is not None:
        _draw(arguments.plot, listing, recording.rate)
    top = _TABLE_ROWS if arguments.top is None and not arguments.json else arguments.top
    shown = listing.take(np.argsort(-listing.levels, kind="stable")[:top])
    unit, threshold = "Hz" if recording.rate else "cycles a sample", result.threshold * (1 + listing.one_sided)
    checked = {"verified": result.verified} if isinstance(result, SparseSpectrum) else {}
    if arguments.json:
        lists = {
            name: (each[:, 0] if each.shape[1:] == (1,) else each).tolist() for name, each in shown.columns.items()
        }
        facts = {"unit": unit, "rate": recording.rate, "count": len(listing.values), "threshold": threshold}
        facts |= {name: getattr(result, name) for name in ("residual", "samples_used", "method", "shape")}
        print(json.dumps(lists | facts | checked | {"read_as": recording.read_as}))
        return
    _print_table(shown.columns, unit, getattr(arguments, "decay", False))
    print(
        f"\n{len(shown.values)} of {len(listing.values)} shown; none above {threshold:.2g} is missing; residual "
        f"{result.residual:.2g}; {result.samples_used:,} reads of {math.prod(result.shape):,} samples ({result.method})"
        + "".join(f"; {name}: {value}" for name, value in checked.items())
    )
    if recording.read_as:
        print(f"read as {recording.read_as}")
