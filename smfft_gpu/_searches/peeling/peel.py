"""Running the peeling on an attempt's lattices; see peeling.cu."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._backends import Grid
from ..._fit.bins import Bins
from ..._sampling.lattices import Lattices
from ..._trace import stage
from .census import Remains


class Peeler(NamedTuple):
    """A sample's error is `noise`, and `rounding` times the signal."""

    pattern: Lattices
    noise: float
    rounding: float

    def bind(self, bins: Bins) -> Callable[[bool], list[Remains]]:
        assert bins.matrix
        terms, backend, members = bins.terms, bins.terms.backend, self.pattern.members
        xp, bin_count = backend.xp, sum(each.bins for each in members)
        gains, tested = xp.empty((2, terms.batch, bin_count))
        peel = backend.bind(
            "peel_lattices",
            Grid(terms.batch, bin_count, 50 * sum(each.shifts for each in members)),
            self.pattern.tables(backend),
            bins.matrix.arguments,
            bins.samples.arguments,
            terms.arguments,
            gains=gains,
            tested=tested,
            owners=xp.zeros(terms.keys.shape, np.int64),
            cursors=xp.zeros((terms.batch, backend.team_size, terms.axes), np.int64),
            bin_count=bin_count,
            lanes=backend.team_size,
            noise=self.noise,
            rounding=self.rounding,
        )
        # Of equally large lattices, the last has been peeled the least.
        number, largest = max(reversed(list(enumerate(members))), key=lambda pair: pair[1].bins)
        first_bin = sum(each.bins for each in members[:number])
        own_records = bins.matrix.residual[:, slice(*self.pattern.starts[number : number + 2])]
        own_gains = gains[:, first_bin : first_bin + largest.bins]

        def find_terms(subtract: bool) -> list[Remains]:
            with stage("peel"):
                peel()
                # The fit will smear whatever is left over all the bins.
                found, records, variances = terms.tally.copy(), own_records.copy(), own_gains.copy()
            return [
                Remains(found[signal], largest, records[signal], variances[signal]) for signal in range(terms.batch)
            ]

        return find_terms
