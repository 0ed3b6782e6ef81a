"""What every reader returns, and how the options pick one signal out of a file."""

from __future__ import annotations

import warnings
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._sources import Loaded
from ..._tones.find import holds_two_channels
from .views import Column, Paired, Scaled, Stretch


class Recording(NamedTuple):
    """`read_as` says how the samples were read, where the file does not."""

    array: Any
    rate: Any
    files: tuple[Path, ...]
    read_as: str | None = None


class Choice(ValueError):
    """The file is sound, but the options do not pick out one signal in it."""


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=1)


def pick_channel(arguments: Namespace, channels: int, is_complex: bool, names: Sequence[str] = ()) -> int:
    """With --iq, that of I; Q is the next."""
    chosen, spare = arguments.channel or 0, channels - 1 - arguments.iq
    if arguments.iq and is_complex:
        raise Choice("its samples are complex already: leave out --iq")
    if spare < 0:
        raise Choice("--iq takes I and Q from two real channels, and it has only one: leave it out")
    if arguments.channel is None and spare:
        listed = f" ({', '.join(names)})" * any(names)
        warn(f"reading channel{'s 0 and 1' if arguments.iq else ' 0'} of {channels}{listed}; --channel picks another")
    if chosen > spare:
        raise Choice(f"it has no channel {chosen + arguments.iq}: --channel goes from 0 to {spare}")
    return chosen


def _column(frames: Any, channel: int) -> Any:
    return frames[..., channel] if isinstance(frames, np.ndarray) else Column(frames, channel)


def pick_from_frames(frames: Any, arguments: Namespace) -> Any:
    """Their last axis has the channels."""
    channel = pick_channel(arguments, frames.shape[-1], frames.dtype.kind == "c")
    return Paired(_column(frames, channel), _column(frames, channel + 1)) if arguments.iq else _column(frames, channel)


def pick_from_map(frames: np.ndarray, arguments: Namespace) -> Any:
    """They have shape (n, channels), or (n, channels, 2) for I and Q. Integers are scaled."""
    is_complex = frames.ndim == 3
    if frames.dtype.kind == "f":
        pair = f"{frames.dtype.str[0]}c{2 * frames.itemsize}"
        return pick_from_frames(frames.view(pair)[..., 0] if is_complex else frames, arguments)
    channel = pick_channel(arguments, frames.shape[1], is_complex)
    return Scaled(frames[:, channel : channel + 2] if arguments.iq else frames[:, channel])


def pick_from_array(array: Any, arguments: Namespace) -> Any:
    """Without --channel or --iq, it keeps all its axes."""
    if arguments.channel is None and not arguments.iq:
        return array
    if array.ndim < 2:
        pick_channel(arguments, 1, array.dtype.kind == "c")
        return array
    is_in_rows = holds_two_channels(array.shape) and array.shape[0] == 2 and (arguments.channel or 0) < 2
    return pick_from_frames(array[...].T if is_in_rows else array, arguments)


def pick_stretch(array: Any, rate: float | None, arguments: Namespace) -> Any:
    """--start and --duration are in seconds or, without a rate, in samples."""
    if not (arguments.start or arguments.duration):
        return array
    count, scale = array.shape[0], rate or 1
    first, length = round(min((arguments.start or 0) * scale, count)), f"{count / scale:g} {'s' if rate else 'samples'}"
    wanted = round(min(arguments.duration * scale, count + 1)) if arguments.duration else count - first
    if first >= count:
        raise Choice(f"--start lies past its end: it is {length} long")
    if not wanted:
        raise Choice("--duration is shorter than one sample" + ": without --rate, it counts samples" * (not rate))
    if first + wanted > count:
        warn(f"--duration runs past the end of the recording, which is {length} long")
    if not rate:
        warn("the rate is unknown, so --start and --duration count samples; --rate makes them seconds")
    last = min(first + wanted, count)
    if isinstance(array, Scaled):
        return Scaled(array.stored[first:last])
    return array[first:last] if isinstance(array, np.ndarray) else Stretch(array, first, last)


def in_memory(array: Any) -> Any:
    """NaN becomes a gap."""
    if np.ma.isMaskedArray(array):
        return array
    samples = np.array(array[(slice(None),) * len(array.shape)], copy=None if isinstance(array, Scaled) else True)
    if samples.dtype.kind in "fc" and (gaps := np.isnan(samples)).any() and not gaps.all():
        warn(f"{gaps.sum():,} samples are NaN, and count as gaps")
        return np.ma.masked_array(samples, gaps)
    return Loaded(samples, array.quantum) if getattr(array, "quantum", 0) else samples
