"""Raw samples, as software radios write them, and SigMF."""

from __future__ import annotations

import json
import re
import tarfile
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import require
from .recording import Choice, Recording, pick_from_map, warn
from .views import gapped

_SDR_NAMES = {"cs8": "ci8", "cs16": "ci16", "cs32": "ci32"}
_SDR_NAMES |= {"sc8": "ci8", "sc16": "ci16", "fc32": "cf32", "fc64": "cf64"}  # Ettus puts the letters the other way
RAW_SUFFIXES = {".cfile": "cf32"} | {
    f".{name}": name for name in (*_SDR_NAMES, "cf32", "cf64", "ci8", "ci16", "cu8", "cu16")
}
_KINDS = {"f": "floats", "i": "signed integers", "u": "unsigned integers"}
# In seconds: how far the time of a capture may be off.
_CLOCK_PLAY = 0.01


def _parse_dtype(name: str) -> tuple[np.dtype[Any], bool]:
    """The type of one stored number, and whether they come in I/Q pairs."""
    sigmf = re.fullmatch(r"([cr])([fiu])(8|16|32|64)(?:_([lb])e)?", _SDR_NAMES.get(name.lower(), name.lower()))
    try:
        if sigmf:
            return np.dtype(f"{'>' if sigmf[4] == 'b' else '<'}{sigmf[2]}{int(sigmf[3]) // 8}"), sigmf[1] == "c"
        dtype = np.dtype(name)
    except TypeError:
        dtype = np.dtype(object)
    if dtype.kind == "c":
        return np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}"), True
    if dtype.kind not in "iuf" or dtype.char == "e":
        raise ValueError(f"the sample type {name!r} is unknown: use one such as complex64, int16, cu8 or rf32_le")
    return dtype, True


def _map_frames(path: Path, name: str, start: int, length: int, channels: int) -> np.ndarray:
    """The `length` bytes from `start` on."""
    dtype, paired = _parse_dtype(name)
    frame = (channels, 2) if paired else (channels,)
    frames, extra = divmod(length, dtype.itemsize * int(np.prod(frame)))
    if extra or frames <= 0:
        raise ValueError(f"its {length} bytes are not whole {name} samples: it is truncated, or of another type")
    return np.memmap(path, dtype, "r", start, (frames, *frame))


def read_raw(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    name = arguments.dtype or RAW_SUFFIXES[path.suffix.lower()]
    try:
        dtype, paired = _parse_dtype(name)
        samples = pick_from_map(_map_frames(path, name, 0, path.stat().st_size, 1), arguments)
    except ValueError as error:
        raise Choice(error) from error
    order = "" if dtype.itemsize == 1 else "big-endian " if dtype.str[0] == ">" else "little-endian "
    how = f"{name}, {'I and Q in turn as ' * paired}{order}{8 * dtype.itemsize}-bit {_KINDS[dtype.kind]}"
    return Recording(samples, None, (path,), how + " (by its name; --dtype sets another)" * (not arguments.dtype))


def _sibling(path: Path, suffix: str) -> Path:
    for other in sorted(path.parent.iterdir()):
        if other.stem == path.stem and other.suffix.lower() == suffix:
            return other
    raise Choice(f"its companion {path.stem}{suffix} is missing: keep the two files together")


def _warn_of_pauses(captures: list[dict[str, Any]], places: np.ndarray, rate: Any) -> None:
    """A capture's time is too rough to place its samples by."""
    try:
        stamps = np.array([str(each.get("core:datetime", "NaT")).rstrip("Z") for each in captures], "M8[ns]")
    except ValueError:  # the samples are no worse for a date in another form
        return
    if isinstance(rate, (int, float)) and rate > 0:
        pauses = np.diff(stamps) / np.timedelta64(1, "s") - np.diff(places) / rate
        if np.any(pauses > max(_CLOCK_PLAY, 1 / rate)):
            warn(f"its captures are dated with pauses of up to {np.nanmax(pauses):.3g} s, but are read as one run")


def _with_dropped_samples(samples: Any, captures: list[dict[str, Any]], offset: int, rate: Any) -> Any:
    """A capture's global_index counts those that the hardware took, and its sample_start those that were stored."""
    starts = np.array([each.get("core:sample_start", 0) for each in captures])
    lost = np.array([each.get("core:global_index", each.get("core:sample_start", 0)) for each in captures]) - starts
    if "core:global_index" in captures[-1] and np.any(np.diff(lost) < 0):
        warn("the count of its samples starts again in a later capture, but they are read as one run")
    starts = (starts - offset * (starts[0] >= offset)).clip(0, samples.shape[0])
    lost = np.maximum.accumulate(lost - lost[0])
    _warn_of_pauses(captures, starts + lost, rate)
    if not lost[-1]:
        return samples
    warn(f"{lost[-1]:,} samples were dropped between captures, first after sample {starts[np.argmax(lost > 0)]:,}")
    starts[0] = 0
    return gapped(samples, starts, starts + lost)


def read_sigmf(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    sigmf = require("sigmf", "sigmf")
    if path.suffix.lower() == ".sigmf":
        with tarfile.open(path, "r:") as archive:
            members = [
                [each for each in archive if each.name.lower().endswith(end)] for end in (".sigmf-meta", ".sigmf-data")
            ]
            if list(map(len, members)) != [1, 1]:
                raise Choice("the archive must hold exactly one recording: extract it, and name one .sigmf-meta file")
            if (stream := archive.extractfile(members[0][0])) is None:
                raise ValueError("its metadata is not a file")
            text = stream.read()
        meta_path, data_path, start, length = path, path, members[1][0].offset_data, members[1][0].size
        meta = sigmf.SigMFFile(metadata=json.loads(text))
    else:
        meta_path = _sibling(path, ".sigmf-meta")
        meta = sigmf.SigMFFile(metadata=json.loads(meta_path.read_bytes()))
        named = meta.get_global_field("core:dataset")
        data_path = path.with_name(named) if named else _sibling(path, ".sigmf-data")
        start, length = 0, data_path.stat().st_size
    first, *later = meta.get_captures() or [{}]
    if any(each.get("core:header_bytes") for each in later):
        raise Choice("it has headers between its captures: convert it to a conforming SigMF dataset")
    if len({each.get("core:frequency") for each in (first, *later)}) > 1:
        warn("the captures have different centre frequencies, and are read as one signal")
    header, channels = first.get("core:header_bytes", 0), meta.get_global_field("core:num_channels", 1)
    length -= header + meta.get_global_field("core:trailing_bytes", 0)
    if not (datatype := meta.get_global_field("core:datatype")):
        raise ValueError("its metadata has no core:datatype")
    samples = pick_from_map(_map_frames(data_path, datatype, start + header, length, channels), arguments)
    rate, offset = meta.get_global_field("core:sample_rate"), meta.get_global_field("core:offset", 0)
    samples, centre = _with_dropped_samples(samples, [first, *later], offset, rate), first.get("core:frequency")
    return Recording(samples, rate, (meta_path, data_path), centre=centre if isinstance(centre, (int, float)) else None)
