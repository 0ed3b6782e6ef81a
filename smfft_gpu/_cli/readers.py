"""Opening a file as an array that loads on demand, through the established reader of its format."""

from __future__ import annotations

import json
import tarfile
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import require
from .encoded import Scaled, SoundChannel, map_samples


class Recording(NamedTuple):
    array: Any
    rate: float | None
    files: tuple[Path, ...]


class _Choice(ValueError):
    """The file is sound, but the options do not pick out one signal in it."""


def _channel(arguments: Namespace, channels: int) -> int:
    if arguments.channel is None and channels > 1:
        warnings.warn(f"reading channel 0 of {channels}; --channel picks another", stacklevel=1)
    if (arguments.channel or 0) >= channels:
        raise _Choice(f"it has no channel {arguments.channel}: --channel goes from 0 to {channels - 1}")
    return arguments.channel or 0


class _Column:
    """One index on the last axis of an array that loads on demand."""

    def __init__(self, array: Any, column: int) -> None:
        self.array, self.column, self.shape, self.dtype = array, column, array.shape[:-1], array.dtype
        self.chunks = array.chunks and tuple(array.chunks[:-1])

    def __getitem__(self, key: tuple[Any, ...]) -> Any:
        return self.array[(*key, self.column)]


def _column(array: Any, arguments: Namespace) -> Any:
    if arguments.channel is None:
        return array
    channel = _channel(arguments, array.shape[-1] if array.ndim > 1 else 1)
    if array.ndim < 2:
        return array
    return array[..., channel] if isinstance(array, np.ndarray) else _Column(array, channel)


def _rate(value: Any) -> float | None:
    if value is not None and not (
        np.ndim(value) == 0 and np.isreal(value) and not isinstance(value, (str, bytes)) and 0 < value < np.inf
    ):
        raise ValueError(f"its sample rate {value!r} is not a positive number: give --rate")
    return None if value is None else float(value)


def _npy(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    try:
        array = np.lib.format.open_memmap(path, "r")
    except ValueError as error:
        if "Python objects" in str(error):
            raise _Choice("it holds pickled objects, which are never loaded: save a numeric array") from error
        raise
    return Recording(_column(array, arguments), None, (path,))


def _wav(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    from scipy.io import wavfile

    with open(path, "rb") as file:
        header = file.read(8)
    order: Any = {b"RIFF": "little", b"RIFX": "big"}.get(header[:4])
    if order and int.from_bytes(header[4:], order) + 7 > path.stat().st_size:
        raise ValueError("it is shorter than its header says")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # about chunks that hold no audio
            rate, frames = wavfile.read(path, mmap=True)
    except ValueError as error:
        if "3-byte" not in str(error):
            raise
        sound = resources.enter_context(require("soundfile", "wav").SoundFile(path))
        return Recording(SoundChannel(sound, _channel(arguments, sound.channels)), sound.samplerate, (path,))
    frames = frames if frames.ndim == 2 else frames[:, None]
    samples = frames[:, _channel(arguments, frames.shape[1])]
    return Recording(samples if samples.dtype.kind == "f" else Scaled(samples), rate, (path,))


def _raw(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    try:
        return Recording(
            map_samples(path, arguments.dtype, 0, path.stat().st_size, 1, _channel(arguments, 1)), None, (path,)
        )
    except ValueError as error:
        raise _Choice(error) from error


def _sibling(path: Path, suffix: str) -> Path:
    for other in sorted(path.parent.iterdir()):
        if other.stem == path.stem and other.suffix.lower() == suffix:
            return other
    raise _Choice(f"its companion {path.stem}{suffix} is missing: keep the two files together")


def _sigmf(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    sigmf = require("sigmf", "sigmf")
    if path.suffix.lower() == ".sigmf":
        with tarfile.open(path, "r:") as archive:
            members = [
                [each for each in archive if each.name.lower().endswith(end)] for end in (".sigmf-meta", ".sigmf-data")
            ]
            if list(map(len, members)) != [1, 1]:
                raise _Choice("the archive must hold exactly one recording: extract it, and name one .sigmf-meta file")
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
        raise _Choice("it has headers between its captures: convert it to a conforming SigMF dataset")
    if len({each.get("core:frequency") for each in (first, *later)}) > 1:
        warnings.warn("the captures have different centre frequencies, and are read as one signal", stacklevel=1)
    header, channels = first.get("core:header_bytes", 0), meta.get_global_field("core:num_channels", 1)
    length -= header + meta.get_global_field("core:trailing_bytes", 0)
    if not (datatype := meta.get_global_field("core:datatype")):
        raise ValueError("its metadata has no core:datatype")
    samples = map_samples(data_path, datatype, start + header, length, channels, _channel(arguments, channels))
    return Recording(samples, meta.get_global_field("core:sample_rate"), (meta_path, data_path))


def _arrays_in(group: Any, prefix: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in sorted(group):
        member = group[name]
        found |= {prefix + name: member} if hasattr(member, "dtype") else _arrays_in(member, f"{prefix}{name}/")
    return found


def _from_container(root: Any, path: Path, arguments: Namespace) -> Recording:
    array = root
    if not hasattr(root, "dtype"):
        arrays = {name: each for name, each in _arrays_in(root).items() if getattr(each, "shape", None)}
        name = (arguments.dataset or (next(iter(arrays)) if len(arrays) == 1 else "")).strip("/")
        if name not in arrays:
            raise _Choice(
                f"pick one of its arrays with --dataset: {', '.join(arrays)}" if arrays else "it holds no array"
            )
        array = arrays[name]
    attributes: Mapping[str, Any] = array.attrs
    return Recording(_column(array, arguments), attributes.get("sample_rate"), (path,))


def _hdf5(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    return _from_container(resources.enter_context(require("h5py", "hdf5").File(path, "r")), path, arguments)


def _zarr(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    # Zarr 2 lets a store name a codec that unpickles its chunks.
    for description in path.rglob(".zarray"):
        metadata = json.loads(description.read_bytes())
        if any(
            codec and "pickle" in codec["id"]
            for codec in [metadata.get("compressor"), *(metadata.get("filters") or [])]
        ):
            raise _Choice("it holds pickled objects, which are never loaded: save a numeric array")
    return _from_container(require("zarr", "zarr").open(str(path.absolute()), mode="r"), path, arguments)


_Reader = Callable[[Path, Namespace, ExitStack], Recording]
_FORMATS: dict[str, tuple[_Reader, tuple[str, ...], tuple[bytes, ...]]] = {
    ".npy": (_npy, (".npy",), (b"\x93NUMPY",)),
    "WAV": (_wav, (".wav", ".wave"), (b"RIFF", b"RIFX", b"RF64")),
    "SigMF": (_sigmf, (".sigmf", ".sigmf-meta", ".sigmf-data"), ()),
    "HDF5": (_hdf5, (".h5", ".hdf5", ".hdf", ".he5"), (b"\x89HDF",)),
    "Zarr": (_zarr, (".zarr",), ()),
}


def _identify(path: Path, dtype: str | None) -> tuple[str, _Reader]:
    if not path.exists():
        raise _Choice("there is no such file: check the name")
    if path.is_dir():
        if not any((path / name).exists() for name in ("zarr.json", ".zarray", ".zgroup")):
            raise _Choice("it is a folder, but not a Zarr store: name a file")
        return "Zarr", _zarr
    with open(path, "rb") as file:
        head = file.read(8)
    if not head:
        raise _Choice("the file is empty")
    for name, (reader, suffixes, signatures) in _FORMATS.items():
        if path.suffix.lower() in suffixes or head.startswith(signatures):
            if dtype and path.suffix.lower() != ".sigmf-data":
                raise _Choice(f"a {name} file gives its own sample type: leave out --dtype")
            return ("raw", _raw) if dtype else (name, reader)
    if not dtype:
        raise _Choice(f"its format is unknown: use {', '.join(_FORMATS)}, or give --dtype for raw IQ")
    return "raw", _raw


@contextmanager
def open_recording(arguments: Namespace) -> Iterator[Recording]:
    path, kind = Path(arguments.file), "readable"
    with ExitStack() as resources:
        try:
            kind, reader = _identify(path, arguments.dtype)
            recording = reader(path, arguments, resources)
            rate = arguments.rate or _rate(recording.rate)
        except (ImportError, PermissionError):
            raise
        except _Choice as error:
            raise ValueError(f"{path}: {error}") from error
        except Exception as error:  # each library has its own ways to reject a file
            raise ValueError(
                f"{path}: truncated, or not a valid {kind} file: {error or type(error).__name__}"
            ) from error
        if 0 in recording.array.shape:
            raise ValueError(f"{path}: the recording is empty")
        try:
            yield recording._replace(rate=rate)
        except RuntimeError as error:  # how codecs report a damaged chunk
            if type(error) is not RuntimeError:
                raise
            raise ValueError(f"{path}: truncated or damaged data: {error}") from error
