"""Opening a file as an array, through the established reader of its format. Large ones load on demand."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import RecoveryError, require
from .arrays import NETCDF_SUFFIXES, read_hdf5, read_mat, read_netcdf, read_npy, read_npz, read_zarr
from .audio import SIGNATURES, read_sound, read_wav
from .gaps import in_memory
from .radio import RAW_SUFFIXES, read_raw, read_sigmf
from .recording import SECONDS, Choice, Recording, pick_stretch, warn
from .text import read_text
from .text.cells import text_of

__all__ = ["SECONDS", "Recording", "in_memory", "open_recording"]


class _Format(NamedTuple):
    name: str
    read: Callable[[Path, Namespace, ExitStack], Recording]
    suffixes: tuple[str, ...] = ()
    signatures: tuple[bytes, ...] = ()
    options: tuple[str, ...] = ()


# A file that is of no other format by this many of its first bytes may be text, whatever its name.
_SNIFFED = 4096
# The options that only some formats have a use for.
_OF_ARRAYS, _OF_TEXT = ("dataset", "errors"), ("dataset", "errors", "separator", "decimal")
_RAW, _ZARR = _Format("raw IQ", read_raw), _Format("Zarr", read_zarr, (".zarr",), options=_OF_ARRAYS)
_SOUND = _Format(
    "sound",
    read_sound,
    (".flac", ".aif", ".aiff", ".aifc", ".ogg", ".oga", ".opus", ".mp3", ".au", ".caf", ".w64"),
    (b"fLaC", b"OggS", b"FORM"),
)
# With --dtype, these are refused. Files of the other names are then raw.
_TYPED = (
    _Format(".npy", read_npy, (".npy",), (b"\x93NUMPY",)),
    _Format("WAV", read_wav, (".wav", ".wave"), SIGNATURES),
    _Format("SigMF", read_sigmf, (".sigmf", ".sigmf-meta", ".sigmf-data")),
    _Format("HDF5", read_hdf5, (".h5", ".hdf5", ".hdf", ".he5"), (b"\x89HDF",), _OF_ARRAYS),
    _ZARR,
)
_FORMATS = (
    *_TYPED,
    _Format(".npz", read_npz, (".npz",), options=_OF_ARRAYS),
    _Format("MATLAB", read_mat, (".mat",), (b"MATLAB",), _OF_ARRAYS),
    _Format("netCDF 3 or 4", read_netcdf, NETCDF_SUFFIXES, (b"CDF\x01", b"CDF\x02"), _OF_ARRAYS),
    _SOUND,
    _TEXT := _Format("text", read_text, (".csv", ".tsv", ".txt", ".dat", ".asc", ".prn", ".lvm"), options=_OF_TEXT),
)


def _identify(path: Path, dtype: str | None) -> _Format:
    """Its first bytes count for more than its name."""
    if not path.exists():
        raise Choice("there is no such file: check the name")
    if path.is_dir():
        if not any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
            raise Choice("it is a folder, but not a Zarr store: name a file")
        return _ZARR
    with open(path, "rb") as file:
        head, suffix = file.read(_SNIFFED), path.suffix.lower()
    if not head:
        raise Choice("the file is empty")
    named = [each for each in _FORMATS if suffix in each.suffixes]
    known = [each for each in _FORMATS if head.startswith(each.signatures) and suffix not in RAW_SUFFIXES] + named
    if dtype and known and known[0] in _TYPED and suffix != ".sigmf-data":
        raise Choice(f"a {known[0].name} file gives its own sample type: leave out --dtype")
    if dtype or suffix in RAW_SUFFIXES:
        return _RAW
    with suppress(Choice):
        is_open = all(each.signatures and not head.startswith(each.signatures) for each in known)
        if is_open and re.search(r"\d.*\d", text_of(head), re.S) and not re.search(r"[^\n -~]{8}", text_of(head)[-64:]):
            return _TEXT
    if known:
        return known[0]
    with suppress(ImportError, RuntimeError, TypeError):
        require("soundfile", "audio").info(path)
        return _SOUND
    raise Choice(f"its format is unknown: use {', '.join(each.name for each in _FORMATS)}, or give --dtype for raw IQ")


def _rate(value: Any) -> float | None:
    if value is None:
        return None
    numbers = np.ravel(value)
    if not (len(numbers) == 1 and numbers.dtype.kind in "iuf" and 0 < numbers[0] < np.inf):
        raise Choice(f"its sample rate, {value!s:.40}, is not one positive number: give --rate")
    return float(numbers[0])


def _opened(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    kind = "readable"
    try:
        kind, read, *_, options = _identify(path, arguments.dtype)
        for option in _OF_TEXT:
            if getattr(arguments, option) and option not in options:
                warn(f"--{option} means nothing for a {kind} file, and is ignored")
        recording = read(path, arguments, resources)
        if recording.array.dtype.kind not in "biufc":
            raise Choice("it does not hold real or complex numbers")
        if not recording.array.shape or 0 in recording.array.shape:
            raise Choice("the recording is empty")
        rate = arguments.rate or _rate(recording.rate)
        return pick_stretch(recording._replace(rate=rate), arguments)
    except (ImportError, MemoryError):
        raise
    except PermissionError as error:
        raise ValueError(f"{path}: there is no permission to read it") from error
    except Choice as error:
        raise ValueError(f"{path}: {error}") from error
    except Exception as error:  # each library has its own ways to reject a file, and its own words
        raise ValueError(f"{path}: it is truncated, or not a valid {kind} file: copy or export it again") from error


@contextmanager
def open_recording(arguments: Namespace) -> Iterator[Recording]:
    with ExitStack() as resources:
        recording = _opened(path := Path(arguments.file), arguments, resources)
        try:
            yield recording
        except RuntimeError as error:  # how codecs report a damaged chunk
            if type(error).__module__ == RecoveryError.__module__:
                raise
            raise ValueError(f"{path}: its samples are truncated or damaged: copy or export it again") from error
