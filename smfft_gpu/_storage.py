"""Results as versioned .npz files; docs/reference.md gives the format."""

from __future__ import annotations

import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ._arrays import to_host
from ._spectrum import SparseSpectrum
from ._tones.result import Tones

VERSION = 1

_COMMON = {"shape": tuple, "threshold": float, "residual": float, "samples_used": int, "backend": str, "method": str}
# For each kind: its class, its positions and values, and its other fields.
_KINDS: dict[str, tuple[Any, tuple[str, str], dict[str, Any]]] = {
    "spectrum": (
        SparseSpectrum,
        ("indices", "values"),
        {**_COMMON, "noise": float, "sign": int, "centered": bool, "scale": float},
    ),
    "tones": (Tones, ("frequencies", "amplitudes"), {**_COMMON, "spacing": tuple}),
}
_PRIVATE_NAMES = {"indices": "_support", "scale": "_scale"}


@contextmanager
def replace_atomically(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist, so create that first")
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder, so give a file name")
    temporary = target.with_name(f".smfft-{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def save(result: SparseSpectrum | Tones, path: str | os.PathLike[str]) -> None:
    kind = "tones" if isinstance(result, Tones) else "spectrum"
    _, arrays, fields = _KINDS[kind]
    entries: dict[str, Any] = {name: to_host(getattr(result, name)) for name in arrays}
    entries |= {name: getattr(result, _PRIVATE_NAMES.get(name, name)) for name in fields}
    with replace_atomically(path) as file:
        np.savez(file, smfft_version=VERSION, kind=kind, **entries)


def load(path: str | os.PathLike[str]) -> SparseSpectrum | Tones:
    """Reads a result that `save` wrote, into host memory. Nothing is unpickled."""
    with open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                version = int(archive["smfft_version"])
                if version <= VERSION:
                    return _read_version_1(archive)
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"{path} is damaged, or was not written by smfft_gpu's save ({error}): save the result again"
            ) from error
    raise ValueError(f"{path} has format version {version}, and this release reads up to {VERSION}: upgrade smfft-gpu")


def _read_version_1(archive: Any) -> SparseSpectrum | Tones:
    result_type, arrays, fields = _KINDS[str(archive["kind"])]
    entries = {name: archive[name] for name in arrays}
    entries |= {name: convert(archive[name].tolist()) for name, convert in fields.items()}
    positions, values = (entries[name] for name in arrays)
    if values.ndim != 1 or positions.shape != (len(values), len(entries["shape"])):
        raise ValueError("its arrays do not agree in shape")
    return result_type(**{_PRIVATE_NAMES.get(name, name): value for name, value in entries.items()})
