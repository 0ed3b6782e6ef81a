"""Reading saved results of every format version."""

from __future__ import annotations

import math
import os
import zipfile
from typing import IO, Any, TypeAlias

import numpy as np

from .._core.box import Box
from .._options import check_shape
from .._terms.chebyshev import MOST_DEGREE
from .frames import FrameTones
from .saving import ARRAYS, FIELDS, PRIVATE_NAMES, VERSION
from .spectrum import SparseSpectrum, verified_in_version_1
from .surrogate import Surrogate
from .tones import Tones

Result: TypeAlias = SparseSpectrum | Tones | FrameTones | Surrogate

_CLASSES = {"spectrum": SparseSpectrum, "tones": Tones}
# The kinds of dtype that each entry may have.
_KINDS = {"indices": "i", "frequencies": "f", "values": "fc", "amplitudes": "c", "shape": "i", "spacing": "f"}
_KINDS |= {"steady": "b", "levels": "f", "decays": "f", "axes": "if", "halved": "if"}  # none are saved as floats
_KINDS |= {"counts": "i", "threshold": "f", "residual": "f"}
_NOT_IN_VERSION_1 = ("steady", "levels", "decays")
_FIRST_VERSION_WITH = {"axes": 2, "halved": 3}
_SCALAR_KINDS = {float: "fi", int: "i", str: "U", bool: "b"}
_CHOICES = {"sign": (-1, 1), "method": ("sparse", "dense"), "verified": ("full", "sampled")}


def _read_entry(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """The header must account for every byte, so that it can neither claim a huge array nor cut the checksum short."""
    member = archive.getinfo(f"{name}.npy")
    with archive.open(member) as file:
        first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise ValueError(f"{name} is a pickle")
        if file.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError(f"{name} is not as long as its header says")
        file.seek(0)
        return np.lib.format.read_array(file, allow_pickle=False)


def _checked_entry(archive: zipfile.ZipFile, name: str, kinds: str, dimensions: int) -> Any:
    entry = _read_entry(archive, name)
    if entry.dtype.kind not in kinds or entry.ndim != dimensions:
        raise ValueError(f"{name} has dtype {entry.dtype} and shape {entry.shape}")
    return entry


def _read_fields(archive: zipfile.ZipFile, kind: str, version: int) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, convert in FIELDS[kind].items():
        if name == "verified" and version < (4 if kind == "tones" else 2):
            fields[name] = verified_in_version_1(fields["method"])
        elif version < _FIRST_VERSION_WITH.get(name, 1):
            fields[name] = ()
        elif convert is tuple:
            fields[name] = tuple(_checked_entry(archive, name, _KINDS[name], 1).tolist())
        else:
            fields[name] = value = convert(_checked_entry(archive, name, _SCALAR_KINDS[convert], 0).item())
            if name in _CHOICES and value not in _CHOICES[name]:
                raise ValueError(f"{name} is {value!r}")
    return fields


def _is_a_halved_axis(halved: tuple[Any, ...], shape: tuple[int, ...]) -> bool:
    axis, length = halved
    return type(axis) is int and 0 <= axis < len(shape) and shape[axis] == length // 2 + 1 and length > 0


def _read_surrogate(archive: zipfile.ZipFile) -> Surrogate:
    entries = {name: _read_entry(archive, name) for name in FIELDS["surrogate"]}
    width, outputs = Box(entries["bounds"]).width, entries["coefficients"].shape[1:2]
    terms, runs, held_out = (len(entries[name]) for name in ("degrees", "x", "held_out"))
    layouts = {
        "bounds": ("f", width, 2),
        "degrees": ("i", terms, width),
        "coefficients": ("fc", terms, *outputs),
        "error": ("f", *outputs),
        "x": ("f", runs, width),
        "y": ("fc", runs, *outputs),
        "held_out": ("fc", held_out, *outputs),
        "predicted": ("fc", held_out, *outputs),
    }
    for name, (kinds, *shape) in layouts.items():
        if (entry := entries[name]).dtype.kind not in kinds or list(entry.shape) != shape:
            raise ValueError(f"{name} has dtype {entry.dtype} and shape {entry.shape}")
    if (degrees := entries["degrees"])[0].any() or degrees.min() < 0 or degrees.max() > MOST_DEGREE:
        raise ValueError(f"its degrees do not run from the constant to at most {MOST_DEGREE}")
    return Surrogate(**{PRIVATE_NAMES.get(name, name): entry[()] for name, entry in entries.items()})


def _read_frames(archive: zipfile.ZipFile, version: int) -> FrameTones:
    fields, frames = _read_fields(archive, "frames", version), _read_entry(archive, "counts").shape
    arrays = {
        name: _checked_entry(archive, name, _KINDS[name], len(frames) + dimensions)
        for name, dimensions in ARRAYS["frames"].items()
    }
    places, axes, counts = arrays["levels"].shape[-1], len(check_shape(fields["shape"])), arrays["counts"]
    agree = all(array.shape == (*frames, places, axes)[: array.ndim] for array in arrays.values())
    if not agree or len(fields["spacing"]) != axes or np.any((counts < 0) | (counts > places)):
        raise ValueError("its arrays do not agree in shape")
    return FrameTones(**arrays, **{PRIVATE_NAMES.get(name, name): value for name, value in fields.items()})


def _read_result(archive: zipfile.ZipFile, version: int) -> Result:
    kind = str(_checked_entry(archive, "kind", "U", 0))
    if kind == "surrogate":
        return _read_surrogate(archive)
    if kind == "frames":
        return _read_frames(archive, version)
    entries = _read_fields(archive, kind, version)
    arrays = {
        name: _checked_entry(archive, name, _KINDS[name], dimensions)
        for name, dimensions in ARRAYS[kind].items()
        if version > 1 or name not in _NOT_IN_VERSION_1
    }
    shape, positions = check_shape(entries["shape"]), next(iter(arrays.values()))
    agree = all(array.shape == (len(positions), len(shape))[: array.ndim] for array in arrays.values())
    if not agree or len(entries.get("spacing", shape)) != len(shape):
        raise ValueError("its arrays do not agree in shape")
    entries |= arrays
    if not all(type(axis) is int and 0 <= axis < len(shape) for axis in entries.get("axes", ())):
        raise ValueError(f"axes is {entries['axes']}")
    if (halved := entries.get("halved")) and not _is_a_halved_axis(halved, shape):
        raise ValueError(f"halved is {halved}")
    result = _CLASSES[kind](**{PRIVATE_NAMES.get(name, name): value for name, value in entries.items()})
    if isinstance(result, SparseSpectrum) and np.any((positions < result._lows) | (positions >= result._lows + shape)):
        raise ValueError("an index lies outside the shape")
    return result


def _read(file: IO[bytes]) -> tuple[int, Result | None]:
    with zipfile.ZipFile(file) as archive:
        if (damaged := archive.testzip()) is not None:
            raise ValueError(f"the checksum of {damaged} is wrong")
        version = int(_checked_entry(archive, "smfft_version", "i", 0))
        if version < 1:
            raise ValueError(f"its version is {version}")
        return version, _read_result(archive, version) if version <= VERSION else None


def load(path: str | os.PathLike[str]) -> Result:
    """Reads a result that `save` wrote, into host memory. Nothing is unpickled."""
    with open(path, "rb") as file:
        try:
            version, result = _read(file)
        except MemoryError:
            raise
        except Exception as error:  # zipfile, its codecs and NumPy's header parser each have errors of their own
            raise ValueError(
                f"{path} is damaged, or was not written by smfft_gpu's save ({error}): save the result again"
            ) from error
    if result is None:
        raise ValueError(
            f"{path} has format version {version}, and this release reads up to {VERSION}: upgrade smfft-gpu"
        )
    return result
