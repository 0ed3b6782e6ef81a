"""Running the peeling on an attempt's lattices; see peeling.cu."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._backends import Assign, Grid
from ..._fit.bins import Bins
from ..._judge.readings import Leftover
from ..._loop.layout import Search
from ..._sampling.lattices import Lattices
from .census import Remains


class Peeler(NamedTuple):
    """A sample's error is `noise`, and `rounding` times the signal."""

    pattern: Lattices
    noise: float
    rounding: float

    def bind(self, bins: Bins) -> Search:
        assert bins.matrix
        terms, backend, members = bins.terms, bins.terms.backend, self.pattern.members
        xp, bin_count = backend.xp, sum(each.bins for each in members)
        gains, tested = xp.empty((2, terms.batch, bin_count))
        grid = Grid(terms.batch, bin_count, 50 * sum(each.shifts for each in members))
        peel = backend.bind(
            "peel_lattices",
            grid,
            self.pattern.tables(backend),
            bins.matrix.arguments,
            bins.samples.arguments,
            terms.arguments,
            gains=gains,
            tested=tested,
            owners=xp.zeros(terms.keys.shape, np.int64),
            cursors=xp.zeros((terms.batch, backend.team_size(grid), terms.axes), np.int64),
            bin_count=bin_count,
            lanes=backend.team_size(grid),
            noise=self.noise,
            rounding=self.rounding,
        )
        # Of equally large lattices, the last has been peeled the least.
        number, largest = max(reversed(list(enumerate(members))), key=lambda pair: pair[1].bins)
        first_bin = sum(each.bins for each in members[:number])
        remains = [
            terms.tally,
            bins.matrix.residual[:, slice(*self.pattern.starts[number : number + 2])],
            gains[:, first_bin : first_bin + largest.bins],
        ]
        # The fit will smear whatever is left over all the bins.
        kept = [xp.empty(array.shape, array.dtype) for array in remains]

        def notes() -> list[Remains]:
            found, records, variances = (array.copy() for array in kept)
            return [Remains(found[at], largest, records[at], variances[at]) for at in range(terms.batch)]

        leftover = Leftover(bins.matrix.residual, self.pattern.blocks)
        return Search(lambda subtract: ["peel", peel, *map(Assign, kept, remains)], notes, leftover)
