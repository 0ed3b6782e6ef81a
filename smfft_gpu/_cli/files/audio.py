"""Sound files: plain WAV through SciPy's memory map, and all else through libsndfile."""

from __future__ import annotations

import io
import struct
import warnings
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from ..._errors import require
from ..._sources import Loaded
from .recording import Recording, pick_from_frames, pick_from_map, warn

_ORDERS: dict[bytes, Literal["little", "big"]] = {
    b"RIFF": "little",
    b"RIFX": "big",
    b"RF64": "little",
    b"BW64": "little",
}
_LARGEST_SIZE, _DS64_END = 2**32 - 1, 36
# A program that writes to a pipe cannot go back, so it puts a size this close to 2^31 or 2^32 in the header.
_PLACEHOLDER_PLAY = 2**16
_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
# Up to this many numbers are decoded at once, a block at a time. A longer file is read on demand.
_MOST_DECODED, _BLOCK = 2**25, 2**12
# libsndfile gives a stream of unknown length more frames than this.
_UNKNOWN_LENGTH = 2**48


class _Mended(io.FileIO):
    """A file that reads as if some of its bytes were others."""

    def __init__(self, path: Path, patches: dict[int, bytes]) -> None:
        super().__init__(path)
        self._bytes = {first + at: byte for first, patch in patches.items() for at, byte in enumerate(patch)}

    def readinto(self, buffer: Any) -> int:
        first, count = self.tell(), super().readinto(buffer) or 0
        for place, byte in self._bytes.items():
            if first <= place < first + count:
                memoryview(buffer).cast("B")[place - first] = byte
        return count


class _Frames:
    """An open soundfile.SoundFile as an array of (frames, channels)."""

    dtype = np.dtype(float)

    def __init__(self, sound: Any, quantum: float) -> None:
        self.sound, self.shape, self.quantum = sound, (sound.frames, sound.channels), quantum
        self.chunks = _BLOCK, sound.channels

    def __getitem__(self, key: tuple[slice, int]) -> np.ndarray:
        first, last, _ = key[0].indices(self.shape[0])
        self.sound.seek(first)
        if len(frames := self.sound.read(last - first, always_2d=True)) < last - first:
            raise RuntimeError("it ends before its header says")
        return frames[:, key[1]]


def _data_chunk(file: BinaryIO, order: Literal["little", "big"]) -> tuple[int, int]:
    """Where its samples start, and the size that it claims."""
    file.seek(12)
    while len(header := file.read(8)) == 8:
        size = int.from_bytes(header[4:], order)
        if header[:4] == b"data":
            return file.tell(), size
        file.seek(size + size % 2, io.SEEK_CUR)
    raise ValueError("it has no samples")


def _true_size(whole: int, start: int, claimed: int, length: int, is_placeholder: bool) -> int | None:
    """That of the samples, if the file was streamed, never finished or cut short. `whole` is what it claims in all."""
    held = length - start
    if claimed <= held and start + claimed <= whole <= length + 1 and (claimed or whole > start or not held):
        return None
    if not claimed:
        warn("its header gives no length, so the recording may have been cut off; all that it holds is read")
    elif claimed > held and not is_placeholder:
        warn(f"it is truncated: {1 - held / claimed:.1%} of the samples that its header claims are missing")
    return min(claimed or held, held)


def _true_sizes(path: Path) -> dict[int, bytes]:
    """What to put where in the header of a WAV file whose sizes are wrong."""
    with open(path, "rb") as file:
        header, length = file.read(_DS64_END), path.stat().st_size
        if (order := _ORDERS.get(header[:4])) is None:
            return {}
        start, claimed = _data_chunk(file, order)
    if header[:4] in (b"RF64", b"BW64"):
        return _true_long_sizes(header, start, length)
    is_placeholder = abs((claimed + 2**30) % 2**31 - 2**30) < _PLACEHOLDER_PLAY < claimed
    size = _true_size(int.from_bytes(header[4:8], order) + 8, start, claimed, length, is_placeholder)
    if size is None:
        return {}
    if length > _LARGEST_SIZE:
        warn("a WAV file holds at most 4 GiB, and the rest of this one is not read: convert it to RF64")
    size = min(size, _LARGEST_SIZE - start)
    return {4: (start + size - 8).to_bytes(4, order), start - 4: size.to_bytes(4, order)}


def _true_long_sizes(header: bytes, start: int, length: int) -> dict[int, bytes]:
    """RF64 has them in its first chunk, ds64: those of the file and the samples, and a count that PCM lacks."""
    if header[12:16] != b"ds64":
        raise ValueError("it has no ds64 chunk")
    whole, claimed = struct.unpack("<QQ", header[20:_DS64_END])
    size = _true_size(whole + 8, start, claimed, length, claimed >= 2**62 or claimed == _LARGEST_SIZE)
    renamed = {} if header[:4] == b"RF64" else {0: b"RF64"}  # BW64 is the same format, by a name that the readers lack
    return renamed if size is None else renamed | {20: struct.pack("<QQQ", start + size - 8, size, 0)}


def _decoded(sound: Any) -> np.ndarray:
    blocks: list[np.ndarray] = []
    with suppress(RuntimeError):  # libsndfile's, where the stream breaks off
        while len(block := sound.read(_BLOCK, always_2d=True)):
            blocks.append(block)
    if not blocks and sound.frames:
        raise ValueError("none of its samples can be decoded")
    frames = np.concatenate(blocks or [np.zeros((0, sound.channels))])
    if len(frames) < sound.frames < _UNKNOWN_LENGTH:
        warn(f"it is truncated or damaged: only the first {len(frames) / sound.frames:.1%} of its samples are read")
    return frames


def read_sound(
    path: Path, arguments: Namespace, resources: ExitStack, patches: dict[int, bytes] | None = None
) -> Recording:
    soundfile = require("soundfile", "audio")
    file = resources.enter_context(_Mended(path, patches)) if patches else path
    sound = resources.enter_context(soundfile.SoundFile(file))
    quantum = 2.0 ** (1 - _BITS[sound.subtype]) if sound.subtype in _BITS else 0.0
    on_demand = sound.seekable() and sound.frames * sound.channels > _MOST_DECODED and sound.frames < _UNKNOWN_LENGTH
    frames = _Frames(sound, quantum) if on_demand else Loaded(_decoded(sound), quantum)
    return Recording(pick_from_frames(frames, arguments), sound.samplerate, (path,))


def read_wav(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    from scipy.io import wavfile

    if patches := _true_sizes(path):
        return read_sound(path, arguments, resources, patches)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # about chunks that hold no audio
            rate, frames = wavfile.read(path, mmap=True)
    except ValueError:  # 24 bits, or a codec
        return read_sound(path, arguments, resources)
    return Recording(pick_from_map(frames if frames.ndim == 2 else frames[:, None], arguments), rate, (path,))
