"""Writing results as versioned .npz files; docs/reference.md gives the format."""

from __future__ import annotations

import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

VERSION = 4

_COMMON = {"shape": tuple, "threshold": float, "residual": float, "samples_used": int, "backend": str, "method": str}
# For each kind of result: its arrays, with a row for each term, and their dimensions; and its other fields.
ARRAYS = {
    "spectrum": {"indices": 2, "values": 1},
    "tones": {"frequencies": 2, "amplitudes": 1, "steady": 1, "levels": 1, "decays": 2},
    "surrogate": {},
}
# Those of frames have further axes in front.
ARRAYS["frames"] = ARRAYS["tones"] | {"counts": 0, "threshold": 0, "residual": 0}
FIELDS: dict[str, dict[str, type]] = {
    "spectrum": {
        **_COMMON,
        "noise": float,
        "sign": int,
        "centered": bool,
        "scale": float,
        "verified": str,
        "axes": tuple,
        "halved": tuple,
    },
    "tones": {**_COMMON, "spacing": tuple, "verified": str},
    "frames": {"shape": tuple, "spacing": tuple, "backend": str, "real": bool},
    "surrogate": dict.fromkeys(
        ("bounds", "degrees", "coefficients", "error", "x", "y", "held_out", "predicted"), np.ndarray
    ),
}
PRIVATE_NAMES = {"indices": "_support", "scale": "_scale", "axes": "_axes", "halved": "_halved", "real": "_real"}
PRIVATE_NAMES |= {"x": "_x", "y": "_y", "held_out": "_held_out", "predicted": "_predicted"}


def _open_privately(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _copy_permissions(old: Path, new: Path) -> None:
    """The owner, the group, the mode and any access list, as far as this user may set them."""
    status = old.stat()
    for owner in status.st_uid, -1:
        with suppress(OSError):
            os.chown(new, owner, status.st_gid)
    with suppress(OSError):  # some file systems have no modes
        shutil.copystat(old, new)
        if new.stat().st_gid != status.st_gid:  # what one group could do is not for another
            new.chmod(stat.S_IMODE(status.st_mode) & ~stat.S_IRWXG)


@contextmanager
def replace_atomically(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete, and has the permissions of any file there."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: its folder does not exist, so create that first")
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder, so give a file name")
    temporary = target.with_name(f".smfft-{uuid.uuid4().hex}.tmp")
    inherits = os.name == "posix" and target.exists()
    try:
        with open(temporary, "xb", opener=_open_privately if inherits else None) as file:
            if inherits:
                _copy_permissions(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except PermissionError as error:
        cure = "close any program that has it open, or choose a folder that you may write in"
        raise PermissionError(error.errno, f"cannot write {path} ({error.strerror}): {cure}") from error
    finally:
        temporary.unlink(missing_ok=True)


def save(result: object, kind: str, path: str | os.PathLike[str]) -> None:
    entries: dict[str, Any] = {name: getattr(result, name) for name in ARRAYS[kind]}
    entries |= {name: getattr(result, PRIVATE_NAMES.get(name, name)) for name in FIELDS[kind]}
    with replace_atomically(path) as file:
        np.savez(file, smfft_version=VERSION, kind=kind, **entries)
