"""What an attempt submits to the judge for a batch, and one signal's part of that."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._backends import Array
from .._core.arrays import to_host
from .._errors import Message
from .._sampling.points import Points
from .._terms.lists import Lists, Support
from .evidence import Doubt, Evidence, Verdict
from .findings import Findings
from .precision import Precision
from .readings import Readings


class Surplus(NamedTuple):
    """The terms of an approximation that may not be returned.

    Attributes:
        outside, past_terms: The l2 norms of those outside the shape, and of the others past the largest `terms`.
        least_kept: The size of the last of those largest ones; 0 if there are fewer.
    """

    outside: float = 0.0
    past_terms: float = 0.0
    least_kept: float = 0.0

    @property
    def norm(self) -> float:
        return math.hypot(self.outside, self.past_terms)


class Progress(NamedTuple):
    """Of an approximation: whether its samples are real, and the effective number of those that measure its error."""

    real: bool = False
    witnesses: float = math.inf
    surplus: Surplus = Surplus()


class Witness(NamedTuple):
    """The sample that lies farthest from the terms: its misfit, the points that it is among, and its number there."""

    worst: float = 0.0
    points: Points | None = None
    place: int = 0

    def cell(self, cells: int | tuple[int, ...], sign: int = 1) -> tuple[int, ...] | None:
        """In units of 1 / cells. With the transform's `sign`, it is mirrored as patterns lay it out."""
        if self.points is None:
            return None
        point = to_host(self.points.unbound().coordinates(self.place, self.place + 1))[0]
        return tuple(np.rint(point * cells * sign).astype(int).tolist())


class Proposal(NamedTuple):
    """One signal's terms, and what the judge made of them.

    Attributes:
        values: In the units of the result, which are `options.scale` times those of the samples.
        notes: Whatever the search wants to know for its next attempt.
    """

    support: Array | Support
    values: Array
    evidence: Evidence
    verdict: Verdict
    precision: Precision
    witness: Witness
    progress: Progress
    notes: Any = None

    @property
    def leaves_a_crowd(self) -> bool:
        """It holds, and its residual looks like noise, but the sampler has none."""
        return self.precision.is_exact and self.verdict.doubt is Doubt.UNCONFIRMED


_NO_PROGRESS, NO_WITNESS = Progress(), Witness()


@dataclass
class Proposals:
    """They are valid only until the attempt's buffers are used again, but for the `lists`.

    Attributes:
        readings: The samples that the attempt read, unless it read them all.
        rounds: How often it searched them.
        notes, caution: Give a row's notes; and the warning that goes with its terms, if it is flagged as `cautioned`.
        errors: For any row that has no terms, why not.
        is_to_be_scanned: Terms that still lack a check get the full one, even if the caller would do with less.
        witnesses, progress: The judge adds these.
    """

    lists: Lists
    findings: Findings
    readings: Readings | None = None
    rounds: int = 1
    notes: Callable[[int], Any] | None = None
    cautioned: Any = None
    caution: Callable[[int], Message] | None = None
    errors: dict[int, Exception] = field(default_factory=dict)
    is_to_be_scanned: bool = False
    witnesses: dict[int, Witness] = field(default_factory=dict)
    progress: Progress = _NO_PROGRESS

    def of(self, row: int, notes: Any = None) -> Proposal:
        (support, values), (evidence, verdict) = self.lists.of(row), self.findings.of(row)
        witness = self.witnesses.get(row, NO_WITNESS)
        return Proposal(support, values, evidence, verdict, self.findings.precision, witness, self.progress, notes)
