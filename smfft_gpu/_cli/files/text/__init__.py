"""Columns of numbers in CSV and other text files, as instruments and spreadsheets save them."""

from __future__ import annotations

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..recording import SECONDS, Choice, Recording, column_named, pick_column, warn
from .axis import Axis, axis_of
from .cells import dialect_of, excerpt_of, in_columns, on_single_lines, text_of
from .headings import stated_rate
from .labview import HEADINGS, SIGNATURE, labview_table
from .layout import layout_of
from .placing import placed
from .table import table_of

_MOST_BYTES = 2**28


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
    if path.stat().st_size > _MOST_BYTES:
        raise Choice(f"a text file may have at most {_MOST_BYTES >> 20} MiB: convert it to .npy")
    text, stated = text_of(path.read_bytes()), None
    if text.startswith(SIGNATURE) and HEADINGS.search(text):
        table, axis, columns, channel = labview_table(text, arguments)
    else:
        dialect = dialect_of(excerpt_of(text := on_single_lines(text)), arguments.separator, arguments.decimal)
        table = table_of(text := in_columns(text, dialect), layout_of(excerpt_of(text), dialect))
        (axis, columns), stated = axis_of(table), stated_rate(table.title, dialect)
        channel = pick_column([table.headings[column] for column in columns], arguments)
    del text  # it is larger than its numbers
    chosen, headings = columns[channel : channel + 1 + arguments.iq], [table.headings[column] for column in columns]
    errors = [columns[column_named(arguments.errors, headings, "--errors")]] if arguments.errors else []
    for column in table.flaws.keys() - set(columns).difference(chosen, errors):
        raise table.flaws[column]
    first, last = table.numbers[chosen[0]], table.numbers[chosen[-1]]
    samples = first + 1j * last if arguments.iq else first.copy()
    if np.isnan(samples).all():
        raise Choice(f"its channel {channel} is empty: pick another with --channel")
    # Times with a unit count for more than a title, which may give the instrument's rate and not the file's.
    stated = None if axis and axis.is_sure else stated
    deviations = table.numbers[errors[0]] if errors else None
    recording = Recording(samples, arguments.rate or stated, (path,), errors=deviations)
    if axis and axis.guess and not (recording.rate or (axis.is_sure and axis.guess != "seconds")):
        warn(f'its times have no unit, and are taken as {axis.guess}: give any other in the heading, as in "time (ms)"')
    if axis:
        recording = placed(recording, axis.times, axis.unit, table.line_numbers, arguments.takes_times)
    if (gaps := np.isnan(recording.array)).any():
        recording = recording._replace(array=np.ma.masked_array(recording.array, gaps))
    names = " and ".join(repr(table.headings[at]) if table.headings[at] else f"column {at + 1}" for at in chosen)
    how = _how(recording, None if arguments.rate else axis, bool(stated and not arguments.rate))
    return recording._replace(read_as=f"{names}, {how}")
