"""Sound files: plain WAV through SciPy's memory map, and all else through libsndfile."""

from __future__ import annotations

import io
import re
import struct
import warnings
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import require
from ..._sources import Loaded
from .recording import Recording, pick_from_frames, pick_from_map, warn

SIGNATURES, _LARGEST_SIZE = (b"RIFF", b"RIFX", b"RF64", b"BW64"), 2**32
# After the samples there may be this many bytes of tags or of zeros.
_LONGEST_TAIL = 2**16
# A program that writes to a pipe cannot go back, so it puts a size this close to 2^31 or 2^32 in the header.
_PLACEHOLDER_PLAY = 2**16
_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
# Up to this many numbers are decoded at once, a block at a time. A longer file is read on demand.
_MOST_DECODED, _BLOCK = 2**25, 2**12
# libsndfile gives a stream of unknown length more frames than this.
_UNKNOWN_LENGTH = 2**48


class _Mended(io.FileIO):
    """A file that reads as if it had another `header` before its samples, and nothing after them."""

    def __init__(self, path: Path, header: bytes, start: int, size: int) -> None:
        super().__init__(path)
        self._header, self._shift, self._end, self._place = header, start - len(header), len(header) + size, 0

    def tell(self) -> int:
        return self._place

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._place = offset + (0, self._place, self._end)[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        end = max(min(self._place + len(buffer), self._end), self._place)
        super().seek(max(self._place, len(self._header)) + self._shift)
        head = self._header[self._place : end]
        piece = head + super().read(end - self._place - len(head))
        buffer[: len(piece)] = piece
        self._place += len(piece)
        return len(piece)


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


def _true_size(claimed: int, held: int, tail: bytes, is_last: bool) -> int:
    """That of the samples. The `tail` follows what the header claims, which `is_last` in all that it accounts for."""
    spare = held - claimed
    if spare >= _LARGEST_SIZE and spare % _LARGEST_SIZE < _LONGEST_TAIL:  # the count has gone round
        return held - spare % _LARGEST_SIZE
    is_a_chunk = (name := re.match(rb"\0?[ -~]{4}(....)", tail, re.S)) and int.from_bytes(name[1], "little") < spare
    is_padding = (spare <= _LONGEST_TAIL and not tail.strip(b"\0")) or re.match(rb"\0?(ID3|TAG)", tail)
    if spare >= 0 and (is_a_chunk or is_padding or not is_last):
        return claimed
    if spare > 0:
        how = f"accounts for only {claimed / held:.1%} of its samples" if claimed else "gives no length"
        warn(f"its header {how}, so the recording may have been cut off; all that it holds is read")
    elif not (abs((claimed + 2**30) % 2**31 - 2**30) < _PLACEHOLDER_PLAY < claimed or claimed >= 2**62):
        warn(f"it is truncated: {1 - held / claimed:.1%} of the samples that its header claims are missing")
    return held


def _mended(path: Path) -> _Mended | None:
    """A WAV file whose sizes are wrong, as if they were right. BW64 is RF64, by a name that the readers lack."""
    with open(path, "rb") as file:
        (kind, whole, _), chunks, length = struct.unpack("4s4s4s", file.read(12)), {}, path.stat().st_size
        if kind not in SIGNATURES:
            return None
        order = ">" if kind == b"RIFX" else "<"
        while (chunk := struct.unpack(order + "4sI", head := file.read(8)))[0] != b"data":
            chunks[chunk[0]] = head + file.read(chunk[1] + chunk[1] % 2)
        (whole,), claimed, start = struct.unpack(order + "I", whole), chunk[1], file.tell()
        if kind in (b"RF64", b"BW64"):
            whole, claimed = struct.unpack("<QQ", chunks[b"ds64"][8:24])
        file.seek(min(start + claimed, length))
        is_last = not start + claimed < whole < length + _LONGEST_TAIL or not claimed
        size = _true_size(claimed, length - start, file.read(_LONGEST_TAIL), is_last)
    if size == claimed and start + size <= whole + 8 <= length + 1 and kind != b"BW64":
        return None
    described = b"WAVE" + chunks[b"fmt "] + b"data"
    if (whole := len(described) + 4 + size) < _LARGEST_SIZE:
        name = b"RIFX" if order == ">" else b"RIFF"
        return _Mended(path, struct.pack(f"{order}4sI{len(described)}sI", name, whole, described, size), start, size)
    sizes = b"ds64" + struct.pack("<IQQQI", 28, whole + 36, size, 0, 0)
    return _Mended(path, b"RF64\xff\xff\xff\xffWAVE" + sizes + described[4:] + b"\xff" * 4, start, size)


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


def read_sound(path: Path, arguments: Namespace, resources: ExitStack, file: _Mended | None = None) -> Recording:
    sound = resources.enter_context(require("soundfile", "audio").SoundFile(file or path))
    quantum = 2.0 ** (1 - _BITS[sound.subtype]) if sound.subtype in _BITS else 0.0
    on_demand = sound.seekable() and sound.frames * sound.channels > _MOST_DECODED and sound.frames < _UNKNOWN_LENGTH
    frames = _Frames(sound, quantum) if on_demand else Loaded(_decoded(sound), quantum)
    return Recording(pick_from_frames(frames, arguments), sound.samplerate, (path,))


def read_wav(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    from scipy.io import wavfile

    if file := _mended(path):
        return read_sound(path, arguments, resources, resources.enter_context(file))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wavfile.WavFileWarning)  # about chunks that hold no audio
            rate, frames = wavfile.read(path, mmap=True)
    except ValueError:  # 24 bits, or a codec
        return read_sound(path, arguments, resources)
    return Recording(pick_from_map(frames if frames.ndim == 2 else frames[:, None], arguments), rate, (path,))
