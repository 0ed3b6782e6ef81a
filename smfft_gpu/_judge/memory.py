"""What the judge keeps of a signal that it has turned down."""

from __future__ import annotations

from functools import cached_property

from .._backends import Array
from .._options import Options
from .._sampling.points import Points
from .._sources import Source
from .evidence import Quantum
from .quantisation import quantum_of
from .readings import Reading, Remembered


class Memory:
    """
    Attributes:
        readings: Every sample that was read for it so far.
    """

    def __init__(self, source: Source, options: Options) -> None:
        self.source, self._options = source, options
        self.readings: list[Remembered] = []

    @cached_property
    def quantum(self) -> Quantum:
        return quantum_of(self.source, self._options)

    def give_back(self, points: Points) -> dict[int, Array]:
        """The last attempt's samples that lie at these points too, in runs by their first.

        They are to be part of the next proposal's reading, so they are not remembered twice.
        """
        last = self.readings.pop()
        assert isinstance(last, Reading)
        runs, rest = last.split(points)
        self.readings += [rest] if rest else []
        return runs
