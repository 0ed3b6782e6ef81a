"""What the judge keeps of a signal that it has turned down."""

from __future__ import annotations

from functools import cached_property

from .._backends import Array, Backend
from .._options import Options
from .._sampling.points import Points
from .._sources import Source
from .evidence import Quantum
from .quantisation import quanta_of
from .readings import Reading, Remembered


class Memory:
    """
    Attributes:
        readings: Every sample that was read for it so far.
    """

    def __init__(self, source: Source, options: Options, backend: Backend) -> None:
        self.source, self._options, self._backend = source, options, backend
        self.readings: list[Remembered] = []

    @cached_property
    def quantum(self) -> Quantum:
        return Quantum(*(each.item() for each in quanta_of(self.source, self._options, self._backend)))

    def give_back(self, points: Points) -> dict[int, Array]:
        """The last attempt's samples that lie at these points too, in runs by their first.

        They are to be part of the next proposal's reading, so they are not remembered twice.
        """
        last = self.readings.pop()
        assert isinstance(last, Reading)
        runs, rest = last.split(points)
        self.readings += [rest] if rest else []
        return runs
