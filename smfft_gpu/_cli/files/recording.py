"""What every reader returns, and how the options pick one signal out of a file."""

from __future__ import annotations

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._tones.find import holds_two_channels
from .views import Scaled, column, paired, stretch

SECONDS = "s"
# A recording on one axis of up to this length is loaded, so that its whole spectrum can be used.
LONGEST_LOADED = 2**24
# The 8-bit converters of radios have their zero halfway between two codes.
_RADIO_ZERO = 127.5 / 128
# An axis of up to this length, beside one that is the second times as long, looks like one of channels.
_MOST_CHANNELS, _SAMPLES_PER_CHANNEL = 16, 8


class Recording(NamedTuple):
    """
    Attributes:
        rate: Samples in a `unit` of time; at uneven `times`, which rise from 0, their median rate.
        read_as: How the samples were read, where the file does not say.
        errors, centre: The standard deviation of each sample; and the hertz that a radio has moved to 0.
    """

    array: Any
    rate: Any
    files: tuple[Path, ...]
    read_as: str | None = None
    times: np.ndarray | None = None
    unit: str = SECONDS
    errors: Any = None
    centre: float | None = None


class Choice(ValueError):
    """The file is sound, but the options do not pick out one signal in it."""


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def pick_channel(arguments: Namespace, channels: int, is_complex: bool, names: str = "", first: int = 0) -> int:
    """With --iq, that of I; Q is the next."""
    chosen, spare = first if arguments.channel is None else arguments.channel, channels - 1 - arguments.iq
    if arguments.iq and is_complex:
        raise Choice("its samples are complex already: leave out --iq")
    if spare < 0:
        raise Choice("--iq takes I and Q from two real channels, and it has only one: leave it out")
    if arguments.channel is None and spare > bool(names and arguments.errors):
        which = f"channels {first} and {first + 1}" if arguments.iq else f"channel {first}"
        warn(f"reading {which} of {channels}{names}; --channel picks another")
    if chosen > spare:
        raise Choice(f"it has no channel {chosen + arguments.iq}: --channel goes from 0 to {spare}")
    return chosen


def _listed(headings: list[str]) -> str:
    return f" ({', '.join(headings)})" * any(headings)


def column_named(name: str, headings: list[str], option: str) -> int:
    """By its heading, which may go on with a unit, or else by its number as a channel."""
    whole = [at for at, heading in enumerate(headings) if heading == name]
    named = whole or [at for at, heading in enumerate(headings) if heading.startswith(f"{name} ") or name == str(at)]
    if len(named) != 1:
        raise Choice(f"{option} must be a column's number as a channel, or one of its headings{_listed(headings)}")
    return named[0]


def pick_column(headings: list[str], arguments: Namespace, first: int = 0) -> int:
    if arguments.dataset and arguments.channel is not None:
        raise Choice("pick a column either with --channel or with --dataset")
    if arguments.dataset:
        arguments = Namespace(**vars(arguments) | {"channel": column_named(arguments.dataset, headings, "--dataset")})
    first += bool(arguments.errors) and column_named(arguments.errors, headings, "--errors") == first
    return pick_channel(arguments, len(headings), False, _listed(headings), first)


def pick_from_frames(frames: Any, arguments: Namespace) -> Any:
    """Their last axis has the channels."""
    channel = pick_channel(arguments, frames.shape[-1], frames.dtype.kind == "c")
    return paired(column(frames, channel), column(frames, channel + 1)) if arguments.iq else column(frames, channel)


def pick_from_map(frames: np.ndarray, arguments: Namespace) -> Any:
    """They have shape (n, channels), or (n, channels, 2) for I and Q. Integers are scaled."""
    is_complex = frames.ndim == 3
    if frames.dtype.kind == "f":
        pair = f"{frames.dtype.str[0]}c{2 * frames.itemsize}"
        return pick_from_frames(frames.view(pair)[..., 0] if is_complex else frames, arguments)
    channel = pick_channel(arguments, frames.shape[1], is_complex)
    zero = _RADIO_ZERO if is_complex and frames.dtype == np.uint8 else float(frames.dtype.kind == "u")
    return Scaled(frames[:, channel : channel + 2] if arguments.iq else frames[:, channel], zero)


def looks_like_channels(shape: tuple[int, ...]) -> bool:
    return len(shape) == 2 and 1 < min(shape) <= min(_MOST_CHANNELS, max(shape) // _SAMPLES_PER_CHANNEL)


def pick_from_array(array: Any, arguments: Namespace) -> Any:
    """Without --channel or --iq, it keeps all its axes."""
    shape = tuple(array.shape)
    if arguments.channel is None and not arguments.iq:
        is_refused = arguments.takes_times and holds_two_channels(shape) and array.dtype.kind != "c"
        if looks_like_channels(shape) and not is_refused:
            warn(f"it looks like {min(shape)} channels, but both axes of {shape} are transformed; --channel picks one")
        return array
    if len(shape) < 2:
        pick_channel(arguments, 1, array.dtype.kind == "c")
        return array
    is_in_rows = looks_like_channels(shape) and (arguments.channel or 0) < shape[0] < shape[1]
    return pick_from_frames(array[...].T if is_in_rows else array, arguments)


def _rows_between(recording: Recording, start: float, duration: float | None) -> tuple[int, int]:
    """The first, and the one after the last. Past the end, that is one more than there are."""
    count, times, scale = recording.array.shape[0], recording.times, recording.rate or 1
    if times is None:
        first = round(min(start * scale, count))
        return first, first + round(min(duration * scale, count + 1)) if duration else count
    first, last = np.searchsorted(times, [start, start + (duration or np.inf)]).tolist()
    return first, last + bool(duration and start + duration > times[-1] + 1 / scale)


def pick_stretch(recording: Recording, arguments: Namespace) -> Recording:
    """--start and --duration are in the recording's unit of time or, without a rate, in samples."""
    if not (arguments.start or arguments.duration):
        return recording
    array, rate, times, count = recording.array, recording.rate, recording.times, recording.array.shape[0]
    first, last = _rows_between(recording, arguments.start or 0, arguments.duration)
    length = f"{count / (rate or 1) if times is None else times[-1]:g} {recording.unit if rate else 'samples'}"
    if first >= count:
        raise Choice(f"--start lies past its end: it is {length} long")
    if last - first < 1 + (times is not None):
        raise Choice("--duration is shorter than one sample" + ": without --rate, it counts samples" * (not rate))
    if last > count:
        warn(f"--duration runs past the end of the recording, which is {length} long")
    if not rate:
        warn("the rate is unknown, so --start and --duration count samples; --rate makes them seconds")
    rows = slice(first, min(last, count))
    errors, times = recording.errors, None if times is None else times[rows] - times[first]
    recording = recording._replace(times=times, errors=None if errors is None else errors[rows])
    return recording._replace(array=stretch(array, first, rows.stop))
