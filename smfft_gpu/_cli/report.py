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
from .._results.plot import Outline, plot_frames, plot_tones
from .._results.saving import replace_atomically
from .files import SECONDS, Recording
from .files.text.stamps import DAY, YEAR

_TABLE_ROWS = 20
# By the name in JSON: the table's heading, and the format of a number.
_COLUMNS = {
    "starts": ("frame at, {time}", ".10g"),
    "indices": ("index", "d"),
    "frequencies": ("frequency, {unit}", ".10g"),
    "magnitudes": ("magnitude", ".6g"),
    "phases": ("phase, rad", ".4f"),
    "decays": ("decay, 1/{time}", ".6g"),
    "levels": ("level", ".6g"),
    "steady": ("steady", ""),
}
# Under this many hertz, people think in periods, in the largest of these units that fits the given number of times.
_SLOW = 1
_PERIOD_UNITS = [("years", YEAR, 1.5), ("d", DAY, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 0)]


class Listing(NamedTuple):
    """As they are shown. A spectrum has `indices`, tones have the three after that, and frames `starts`."""

    frequencies: ndarray
    values: ndarray
    levels: ndarray
    indices: ndarray | None = None
    steady: ndarray | None = None
    decays: ndarray | None = None
    outline: Outline | None = None
    one_sided: bool = False
    starts: ndarray | None = None

    def take(self, which: ndarray) -> Listing:
        fields: list[Any] = [field[which] if isinstance(field, ndarray) else field for field in self]
        return Listing(*fields)

    @property
    def columns(self) -> dict[str, ndarray]:
        values, levels = (abs(self.values), np.angle(self.values)), None if self.steady is None else self.levels
        every = self.starts, self.indices, self.frequencies, *values, self.decays, levels, self.steady
        return {name: column for name, column in zip(_COLUMNS, every, strict=True) if column is not None}


def printable(text: str) -> str:
    """Names from a file may hold control characters, which a terminal would obey."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


def _unit_of(recording: Recording) -> str:
    if not recording.rate:
        return "cycles a sample"
    return "Hz" if recording.unit == SECONDS else f"cycles per {recording.unit}"


def _time_of(recording: Recording) -> str:
    return printable(recording.unit) if recording.rate else "sample"


def _draw(image: str, listing: Listing, top: float, unit: str, time: str) -> None:
    if image:
        require("matplotlib", "plot").use("agg")
    pyplot, frequencies = require("matplotlib.pyplot", "plot"), listing.frequencies
    limits = [(0 if listing.one_sided and axis == 0 else -top, top) for axis in range(frequencies.shape[1])]
    steady = np.ones(len(frequencies), bool) if listing.steady is None else listing.steady
    label = "frequency, Hz" if unit == "Hz" else printable(unit).replace("$", "")
    if listing.starts is None:
        figure = plot_tones(frequencies, listing.levels, steady, listing.outline, limits, label, None).figure
    else:
        figure = plot_frames(listing.starts, frequencies, listing.levels[:, None], (time, label), None).figure
    if image:
        with replace_atomically(image) as file:
            figure.savefig(file, format=Path(image).suffix[1:].lower() or "png")
    else:
        pyplot.show()
    pyplot.close(figure)


def _period(frequency: float, unit: str) -> str:
    if not frequency:
        return ""
    period = 1 / abs(frequency)
    if unit != SECONDS:
        return f"{period:.7g}"
    name, seconds = next((name, seconds) for name, seconds, least in _PERIOD_UNITS if period >= least * seconds)
    return f"{period / seconds:.7g} {name}"


def _periods(frequencies: ndarray, recording: Recording) -> list[str]:
    """A column for them, if the largest tone on one axis is a slow one."""
    moving = frequencies[frequencies != 0]
    if not (recording.rate and frequencies.shape[1] == 1 and len(moving) and abs(moving[0]) < _SLOW):
        return []
    return ["period", *(_period(frequency, recording.unit) for frequency in frequencies[:, 0].tolist())]


def _print_table(columns: dict[str, ndarray], recording: Recording, with_decays: bool) -> None:
    names = {"unit": printable(_unit_of(recording)), "time": _time_of(recording)}
    hidden = ["decays"] * (not with_decays) + ["levels", "steady"] * bool(np.all(columns.get("steady", True)))
    table = []
    for name in [name for name in columns if name not in hidden]:
        heading, style = _COLUMNS[name]
        rows = np.where(columns[name], "yes", "no") if name == "steady" else columns[name]
        cells = (", ".join(format(number, style) for number in np.atleast_1d(row)) for row in rows)
        table.append([heading.format(**names), *cells])
        if name == "frequencies" and (periods := _periods(rows, recording)):
            table.append(periods)
    widths = [max(map(len, column)) for column in table]
    for row in zip(*table, strict=True):
        print("   ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))


def report(arguments: Namespace, result: Any, recording: Recording, listing: Listing, highest: float) -> None:
    """A plot goes up to the `highest` frequency."""
    if arguments.out:
        result.save(arguments.out)
    if arguments.plot is not None:
        _draw(arguments.plot, listing, highest, _unit_of(recording), _time_of(recording).replace("$", ""))
    top = _TABLE_ROWS if arguments.top is None and not arguments.json else arguments.top
    shown = listing.take(np.argsort(-listing.levels, kind="stable")[:top]) if listing.starts is None else listing
    columns, unit, threshold = shown.columns, _unit_of(recording), np.multiply(result.threshold, 1 + listing.one_sided)
    checked = {"verified": result.verified} if isinstance(result, SparseSpectrum) else {}
    if arguments.json:
        facts: dict[str, Any] = {name: own[:, 0] if own.shape[1:] == (1,) else own for name, own in columns.items()}
        facts |= {"unit": unit, "rate": recording.rate, "count": len(listing.values), "threshold": threshold}
        facts |= {name: getattr(result, name) for name in ("residual", "samples_used", "method", "shape")}
        facts |= checked | {"read_as": recording.read_as, "centre_frequency": recording.centre}
        print(json.dumps(facts, default=lambda array: array.tolist()))
        return
    _print_table(columns, recording, getattr(arguments, "decay", False))
    amount = f"{len(shown.values)} of {len(listing.values)} shown"
    reads = f"{result.samples_used:,} reads of {math.prod(result.shape):,} samples ({result.method})"
    if listing.starts is not None:
        amount, reads = f"{len(shown.values):,} tones", f"{len(result):,} frames of {result.shape[0]:,} samples"
    print(
        f"\n{amount}; none above {threshold.max():.2g} is missing; residual {np.max(result.residual):.2g}; {reads}"
        + "".join(f"; {name}: {value}" for name, value in checked.items())
    )
    if recording.centre:
        print(f"the frequencies count from its centre frequency, {recording.centre:,.12g} Hz")
    if recording.read_as:
        print(printable(f"read as {recording.read_as}"))
