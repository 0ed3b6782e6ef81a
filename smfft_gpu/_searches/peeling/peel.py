"""Running the peeling on an attempt's lattices; see peeling.cu."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._backends import Array, Assign, Grid, Launch
from ..._fit.bins import Bins
from ..._fit.matrix import Matrix
from ..._fit.samples import Samples
from ..._judge.readings import Leftover
from ..._loop.layout import Search
from ..._sampling.lattices import Lattices
from ..._terms.table import Terms
from .census import Remains


class Peeler(NamedTuple):
    """A sample's error is `noise`, and `rounding` times the signal."""

    pattern: Lattices
    noise: float
    rounding: float

    def bind_peeling(self, matrix: Matrix, samples: Samples, terms: Terms) -> tuple[Launch, Array]:
        """The launch, and the bins' variances for unit noise, which it leaves."""
        backend, members = terms.backend, self.pattern.members
        xp, bin_count = backend.xp, sum(each.bins for each in members)
        gains, tested = xp.empty((2, terms.batch, bin_count))
        grid = Grid(terms.batch, bin_count, 50 * sum(each.shifts for each in members))
        peel = backend.bind(
            "peel_lattices",
            grid,
            self.pattern.tables(backend),
            matrix.arguments,
            samples.arguments,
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
        return peel, gains

    def bind(self, bins: Bins) -> Search:
        assert bins.matrix
        terms, xp, members = bins.terms, bins.terms.backend.xp, self.pattern.members
        peel, gains = self.bind_peeling(bins.matrix, bins.samples, terms)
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

        def notes(row: int) -> Remains:
            found, records, variances = [array[row : row + 1].copy()[0] for array in kept]
            return Remains(found, largest, records, variances)

        leftover = Leftover(bins.matrix.residual, self.pattern.blocks)
        return Search(lambda subtract: ["peel", peel, *map(Assign, kept, remains)], notes, leftover)
