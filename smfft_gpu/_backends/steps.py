"""Steps: a program's work as a list, which a backend records once and replays for every signal.

A step is a launch, any other function without arguments, an `Assign`, or the name of the stage that begins there.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

# A NumPy or a CuPy array, whichever the backend uses.
Array: TypeAlias = Any

# As in assign.cu, by the kinds of the source's and the target's numbers.
_CLEAR, _SCALE, _KINDS = 0, 3, {("i8", "i8"): 1, ("c16", "c8"): 2}


class Launch:
    """A kernel, or any other function, with its arguments.

    Attributes:
        run: Takes those that are `missing`, by name. In a replay, they are the replay's own.
    """

    def __init__(
        self, run: Callable[..., Any], missing: tuple[str, ...] = (), arguments: Mapping[str, Any] | None = None
    ) -> None:
        self.run, self.missing, self.arguments = run, missing, arguments or {}
        self.rebind: Any = None

    def given(self, **more: Any) -> Launch:
        """The same kernel, with some of the missing arguments bound too."""
        return self.rebind(self.arguments, **more)

    def __call__(self, **late: Any) -> None:
        self.run(**late)


class Assign(NamedTuple):
    """target[...] = scale * source, or zero. Each array is contiguous, or has two axes and contiguous rows.

    Successive ones share a launch, so none may touch another's target. Only doubles can be scaled.
    """

    target: Any
    source: Any = None
    scale: float = 1.0

    def fields(self, address_of: Callable[[Any], int]) -> tuple[int, ...]:
        """The Assignment of assign.cu."""
        target, source = self.target, self.target if self.source is None else self.source
        assert target.shape == source.shape
        lines = 1 if target.flags.c_contiguous and source.flags.c_contiguous else len(target)
        assert lines == 1 or (target[0].flags.c_contiguous and source[0].flags.c_contiguous)
        if self.source is None:
            kind, count = _CLEAR, target.nbytes // 4
        else:
            kind = _KINDS.get((source.dtype.str[1:], target.dtype.str[1:]), _SCALE)
            assert kind != _SCALE or (source.dtype == target.dtype and target.dtype.char in "dD")
            count = source.nbytes // 8
        pitches = (target.strides[0], source.strides[0]) if lines > 1 else (0, 0)
        (scale,) = struct.unpack("q", struct.pack("d", self.scale))
        return address_of(target), address_of(source), *pitches, lines, count // lines, kind, scale


def clear(array: Any) -> Assign:
    return Assign(array)


Step: TypeAlias = Launch | Callable[[], Any] | Assign | str


def arrays_of(steps: Sequence[Step]) -> Iterator[Array]:
    """Those that they are bound to, as far as they tell."""
    for step in steps:
        values = step.arguments.values() if isinstance(step, Launch) else step if isinstance(step, Assign) else ()
        yield from (value for value in values if getattr(value, "ndim", 0))


class Block(NamedTuple):
    """From `start` on, each row of a buffer holds (lines, *sizes, width) numbers, to be transformed over `sizes`."""

    start: int
    sizes: tuple[int, ...]
    width: int = 1
    lines: int = 1

    @property
    def size(self) -> int:
        return math.prod(self.sizes)

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.lines * self.size * self.width)


def copies_to_transform(target: Any, source: Any, blocks: Sequence[Block]) -> list[Assign]:
    """Each block divided by its size, so that after the FFT a term's bin holds its value."""
    return [Assign(target[:, block.columns], source[:, block.columns], 1 / block.size) for block in blocks]
