"""Every point of an attempt that samples, fixed before any is read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

from .._backends import Step
from .._fit.bins import Bins
from .._judge.readings import Leftover
from .._sampling.lattices import Lattices
from .._sampling.pattern import Pattern
from .._sampling.spots import Spots
from .._sampling.views import Views


class Search(NamedTuple):
    """A search, bound to a batch's buffers.

    Attributes:
        steps: Gives those that add candidates to the terms. It is told whether any are listed already.
        notes: Gives those for each signal's proposal.
        leftover: Its own bins less the terms, if it keeps them so.
    """

    steps: Callable[[bool], list[Step]]
    notes: Callable[[], Sequence[Any]] | None = None
    leftover: Leftover | None = None


class SearchLayout(Protocol):
    """A search's own points, and its way from their samples to candidates."""

    @property
    def pattern(self) -> Pattern: ...

    def bind(self, bins: Bins) -> Search:
        """Its samples come first in the batch's buffers."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The samples lie in this order: the search's, the fit views, the check views, the spots.

    Attributes:
        views: The fit views, then the check views.
        capacity: The length of the list of terms.
        neumann: The fit uses the paper's series.
        fitted_lattices: The search's own pattern, if that serves as the fit views.
    """

    search: SearchLayout | None
    views: Views
    fit_views: int
    spots: Spots | None
    capacity: int
    neumann: bool
    fitted_lattices: Lattices | None = None

    @cached_property
    def patterns(self) -> list[Pattern]:
        return [pattern for pattern in (self.search and self.search.pattern, self.views, self.spots) if pattern]

    @cached_property
    def sample_count(self) -> int:
        return sum(pattern.sample_count for pattern in self.patterns)
