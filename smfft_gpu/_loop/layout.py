"""Every point of an attempt that samples, fixed before any is read."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from .._fit.bins import Bins
from .._sampling.lattices import Lattices
from .._sampling.pattern import Pattern
from .._sampling.spots import Spots
from .._sampling.views import Views


class SearchLayout(Protocol):
    """A search's own points, and its way from their samples to candidates."""

    @property
    def pattern(self) -> Pattern: ...

    def bind(self, bins: Bins) -> Callable[[bool], Sequence[Any] | None]:
        """Prepares the search on a batch's buffers, in which its samples come first.

        The function that it returns adds candidates to the terms. It is told whether any are listed already,
        and may return notes for each signal's proposal.
        """


class Layout(NamedTuple):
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

    @property
    def patterns(self) -> list[Pattern]:
        return [pattern for pattern in (self.search and self.search.pattern, self.views, self.spots) if pattern]

    @property
    def sample_count(self) -> int:
        return sum(pattern.sample_count for pattern in self.patterns)
