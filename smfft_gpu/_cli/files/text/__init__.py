"""Columns of numbers in CSV and other text files, as instruments and spreadsheets save them."""

from __future__ import annotations

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from numpy import ndarray

from ...._tones.times import median_step
from ..recording import SECONDS, Choice, Recording, pick_channel, warn
from .axis import Axis, axis_of
from .cells import dialect_of, excerpt_of, in_columns, text_of
from .headings import stated_rate
from .labview import SIGNATURE, labview_table
from .placing import EVEN, NEARLY_EVEN, grid_of, order_of, told_apart, uneven
from .table import Table, table_of

_MOST_BYTES = 2**28


def _first_channel(headings: list[str], arguments: Namespace) -> int:
    """--dataset names it by its heading, which may go on with a unit."""
    if not arguments.dataset:
        return pick_channel(arguments, len(headings), False, headings)
    whole = [at for at, heading in enumerate(headings) if heading == arguments.dataset]
    named = whole or [at for at, heading in enumerate(headings) if heading.startswith(f"{arguments.dataset} ")]
    if len(named) != 1 or arguments.channel is not None:
        listed = f" ({', '.join(headings)})" * any(headings)
        raise Choice(f"pick a column either with --channel, or with --dataset and one of its headings{listed}")
    return pick_channel(Namespace(channel=named[0], iq=arguments.iq), len(headings), False)


def _table(path: Path, arguments: Namespace) -> tuple[Table, Axis | None, float | None]:
    """Also any times that its format gives, and any rate that its title states."""
    if path.stat().st_size > _MOST_BYTES:
        raise Choice(f"a text file may have at most {_MOST_BYTES >> 20} MiB: convert it to .npy")
    text = text_of(path.read_bytes())
    if text.startswith(SIGNATURE):
        return *labview_table(text, bool(arguments.rate)), None
    dialect = dialect_of(excerpt_of(text), arguments.separator, arguments.decimal)
    table = table_of(in_columns(text, dialect), dialect)
    return table, None, stated_rate(table.title, dialect)


def _placed(samples: ndarray, axis: Axis, table: Table, rate: float | None, takes_times: bool) -> Recording:
    """On the grid of their times, or with those times. With a `rate`, rows that keep to no grid are taken as even."""
    is_free = not rate and bool(axis.unit)
    times = np.where(infinite, np.nan, axis.times) if (infinite := np.isinf(axis.times)).any() else axis.times
    order = order_of(times, table.line_numbers, is_free)
    samples, times, line_numbers = samples[order], times[order], table.line_numbers[order]
    if grid := grid_of(times, EVEN if takes_times and is_free else NEARLY_EVEN):
        if is_free and np.any(repeats := times[1:] == times[:-1]):
            warn(
                f"its rows share their times, first at line {line_numbers[1 + repeats.argmax()]}, and are taken as even"
            )
        if grid.places is not None:
            samples, rows = np.full(grid.places[-1] + 1, np.nan, samples.dtype), samples
            samples[grid.places] = rows
        return Recording(samples, 1 / grid.step, (), unit=axis.unit) if is_free else Recording(samples, rate, ())
    if not is_free:
        return Recording(samples, rate, ())
    if not takes_times:
        raise uneven(times, line_numbers)
    if not (known := np.isfinite(times)).all():
        warn(
            f"{np.sum(~known):,} rows have no time, the first at line {line_numbers[known.argmin()]}, and are left out"
        )
    times = told_apart(times[known], line_numbers[known])
    return Recording(samples[known], 1 / median_step(times), (), times=times - times[0], unit=axis.unit)


def _how(recording: Recording, axis: Axis | None, is_stated: bool) -> str:
    gaps, rate = np.ma.count_masked(recording.array), recording.rate
    how = f"{len(recording.array):,} samples" + f", {gaps:,} of them gaps" * bool(gaps)
    pace = f"{rate or 0:.8g} {'Hz' if recording.unit == SECONDS else f'per {recording.unit}'}"
    if is_stated:
        return f"{how}, at {pace} by its header"
    if not (axis and rate):
        return how
    how += f", at {pace} by its times" if recording.times is None else f", at uneven times with a median of {pace}"
    return how + f", taken as {axis.guess}" * bool(axis.guess)


def read_text(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    table, given, stated = _table(path, arguments)
    axis, columns = axis_of(table, given)
    channel = _first_channel([table.headings[column] for column in columns], arguments)
    chosen = columns[channel : channel + 1 + arguments.iq]
    samples = (
        table.numbers[chosen[0]] + 1j * table.numbers[chosen[1]] if arguments.iq else table.numbers[chosen[0]].copy()
    )
    # Times with a unit count for more than a title, which may give the instrument's rate and not the file's.
    stated = None if axis and axis.is_sure else stated
    rate = arguments.rate or stated
    if axis and axis.is_doubtful and not rate:
        warn(f'its times have no unit, and are taken as {axis.guess}: give any other in the heading, as in "time (ms)"')
    recording = _placed(samples, axis, table, rate, arguments.takes_times) if axis else Recording(samples, rate, ())
    if (gaps := np.isnan(recording.array)).any():
        recording = recording._replace(array=np.ma.masked_array(recording.array, gaps))
    names = " and ".join(repr(table.headings[at]) if table.headings[at] else f"column {at + 1}" for at in chosen)
    how = _how(recording, None if arguments.rate else axis, bool(stated and not arguments.rate))
    return recording._replace(files=(path,), read_as=f"{names}, {how}")
