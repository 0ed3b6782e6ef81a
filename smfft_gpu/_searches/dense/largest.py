"""Listing the `top` largest of a dense FFT's coefficients; see largest.cu."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._backends import KERNEL, Backend, Grid, Step, record_words
from ..._judge.findings import Findings, rules_of
from ..._judge.precision import Precision
from ..._judge.proposals import Proposals
from ..._options import Options
from ..._sources import Source, StoredSource
from ..._terms.lists import LargestLists, SortedTerms
from ..._terms.table import Terms
from .transform import DenseTransform


class Largest(DenseTransform):
    def __init__(self, backend: Backend, options: Options, batch: int, dtype: np.dtype[Any]) -> None:
        super().__init__(backend, options, batch, dtype)
        assert options.top
        self.arguments["cuts"] = backend.xp.zeros((batch, record_words("Cut")))
        self._terms = Terms(options.shape, backend, batch, min(options.top, options.size), False)
        self._sorted = SortedTerms(self._terms, self.arguments["units"], options.scale)

    def _shortlist(self, wanted_groups: int) -> dict[str, Any]:
        """Ranking the groups and reading the tallest ones again take about as long, which makes their sum the least."""
        xp, count, per_block = self.backend.xp, self.stored.shape[1], KERNEL.GROUPS_IN_BLOCK
        groups = per_block * -(-min(math.isqrt(count * wanted_groups), count) // per_block)
        members = -(-count // groups)
        most = 2 * min(wanted_groups * members, count)
        tops, sums = xp.empty((2, self.batch, groups))
        return {
            "group_tops": tops,
            "group_sums": sums,
            "powers": xp.empty((self.batch, most)),
            "candidates": xp.empty((self.batch, most, 2), np.int64),
            "candidate_counts": xp.empty(self.batch, np.int64),
            "groups": groups,
            "members": members,
            "wanted_groups": wanted_groups,
            "most_candidates": most,
        }

    def _steps(self, precision: Precision) -> list[Step]:
        options, axis, lows = self.options, self.options.halved_axis, list(self.options.lows)
        half = {"half_length": 1, "half_pitch": 1}
        if axis is not None:
            half, lows[axis] = (
                {"half_length": options.shape[axis], "half_pitch": math.prod(options.shape[axis + 1 :])},
                0,
            )
        # Unless the stored half is the listed one, a group's tallest may stand only for an image in another group.
        doubles = axis is not None and (half["half_pitch"] > 1 or self.arguments["carries"])
        shortlist = self._shortlist(self._terms.capacity << doubles)
        pick = self.backend.bind(
            "pick_largest",
            Grid(self.batch, shortlist["groups"], 2 + shortlist["members"] / 2),
            self.arguments,
            self._terms.arguments,
            rules_of(options, precision),
            shortlist | half,
            extents=self.backend.table(list(zip(lows, options.shape, strict=True))),
            stored_count=self.stored.shape[1],
            width=self.sizes[-1],
        )
        return [*self.transforming, pick, self._sorted.sort, self.bind_weighing(precision, KERNEL.PAST_THE_LARGEST)]

    def propose(self, loaded: StoredSource, source: Source, precision: Precision) -> Proposals:
        self.replay(self._steps, precision, arrays=self.input_of(loaded), **(out := self._sorted.new_arrays()))
        findings = Findings(self.report.fetch()[0], self.options, precision, self.backend)
        errors = self.errors_of((findings.verdicts["doubt"] == KERNEL.NOT_FINITE).nonzero()[0], loaded, source)
        return Proposals(self._sorted.lists(out, findings.evidence["terms"], LargestLists), findings, errors=errors)
