"""Every point of an attempt that samples, fixed before any is read."""

from __future__ import annotations

from collections.abc import Callable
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
        notes: Gives those of a row's proposal.
        leftover: Its own bins less the terms, if it keeps them so.
    """

    steps: Callable[[bool], list[Step]]
    notes: Callable[[int], Any] | None = None
    leftover: Leftover | None = None


class SearchLayout(Protocol):
    """A search's own points, and its way from their samples to candidates."""

    @property
    def pattern(self) -> Pattern | None: ...

    def bind(self, bins: Bins) -> Search:
        """Its samples come first in the batch's buffers, after those of any fitted lattices but its own."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The samples lie in this order: the fitted lattices, the search's, the fit views, the check views, the spots.

    Attributes:
        views: The fit views, then the check views.
        capacity: The length of the list of terms.
        neumann: The fit uses the paper's series.
        fitted_lattices: They serve as the fit views, and may be the search's own pattern.
    """

    search: SearchLayout | None
    views: Views
    fit_views: int
    spots: Spots | None
    capacity: int
    neumann: bool
    fitted_lattices: Lattices | None = None

    @property
    def _searched(self) -> Pattern | None:
        return self.search.pattern if self.search else None

    @cached_property
    def patterns(self) -> list[Pattern]:
        every = self.fitted_lattices, self._searched, self.views, self.spots
        return [pattern for pattern in dict.fromkeys(every) if pattern]

    @property
    def first_of_views(self) -> int:
        return sum(pattern.sample_count for pattern in self.patterns[: self.patterns.index(self.views)])

    @property
    def fits_apart(self) -> bool:
        """The fit has samples apart from the search's. It can then value any terms, and so there can be rounds."""
        return self.fit_views > 0 or self.fitted_lattices not in (None, self._searched)

    @cached_property
    def sample_count(self) -> int:
        return sum(pattern.sample_count for pattern in self.patterns)
