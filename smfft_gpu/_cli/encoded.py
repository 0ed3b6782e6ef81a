"""Samples that a file stores as integers or I/Q pairs, decoded as they are read."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np

from .._sources.arrays import without_readahead

_SDR_NAMES = {
    "cs8": "ci8",
    "cs16": "ci16",
    "cs32": "ci32",
    "sc8": "ci8",
    "sc16": "ci16",
    "fc32": "cf32",
    "fc64": "cf64",
}


class Scaled:
    """Integers mapped to [-1, 1). `stored` has shape (n,), or (n, 2) for I and Q.

    Attributes:
        quantum: The step between two values.
    """

    def __init__(self, stored: np.ndarray) -> None:
        self.stored, self.shape, self.vindex = stored, stored.shape[:1], self
        self.dtype = np.dtype(complex if stored.ndim == 2 else float)
        self.quantum = 2.0 ** (1 - 8 * stored.dtype.itemsize)

    def __getitem__(self, key: Any) -> np.ndarray:
        with without_readahead(self.stored if isinstance(key[0], np.ndarray) else None):
            parts = self.stored[key] * self.quantum - (self.stored.dtype.kind == "u")
        return parts if self.stored.ndim == 1 else parts[..., 0] + 1j * parts[..., 1]


class SoundChannel:
    """One channel of an open soundfile.SoundFile, for 24-bit audio, which cannot be memory-mapped."""

    dtype = np.dtype(float)
    chunks = (2048,)
    quantum = 2.0**-23

    def __init__(self, sound: Any, channel: int) -> None:
        self.sound, self.channel, self.shape = sound, channel, (sound.frames,)

    def __getitem__(self, key: tuple[slice]) -> np.ndarray:
        first, last, _ = key[0].indices(self.shape[0])
        self.sound.seek(first)
        return self.sound.read(last - first, always_2d=True)[:, self.channel]


def parse_dtype(name: str) -> tuple[np.dtype[Any], bool]:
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


def map_samples(path: Path, name: str, start: int, length: int, channels: int, channel: int) -> Any:
    """One channel of the `length` bytes from `start` on."""
    dtype, paired = parse_dtype(name)
    frame = (channels, 2) if paired else (channels,)
    frames, extra = divmod(length, dtype.itemsize * int(np.prod(frame)))
    if extra or frames <= 0:
        raise ValueError(
            f"its {length} bytes of data are not whole {name} samples: it is truncated, or of another type"
        )
    stored = np.memmap(path, dtype, "r", start, (frames, *frame))[:, channel]
    if dtype.kind != "f":
        return Scaled(stored)
    return stored.view(f"{dtype.str[0]}c{2 * dtype.itemsize}")[:, 0] if paired else stored
