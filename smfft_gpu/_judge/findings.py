"""The evidence and the verdicts of a batch, in one table. kernels/judge/verdict.h says why a result is accepted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy import ndarray

from .._backends import (
    Backend,
    Grid,
    OneLaunch,
    as_words,
    host_backend_for,
    in_few_sizes,
    record_dtype,
    record_words,
)
from .._options import Options
from .evidence import Evidence, Verdict
from .precision import Precision

EVIDENCE_WORDS = record_words("Evidence")
_NANOSECONDS_PER_VERDICT = 150


def _terms_to_fill_the_top(options: Options) -> int:
    """In a halved spectrum, an entry other than the mean stands for two terms."""
    top = min(options.top or 0, 2**60)
    return 2 * top - 1 if top and options.halved_axis is not None else top


@lru_cache(maxsize=64)
def rules_of(options: Options, precision: Precision) -> dict[str, Any]:
    """The Rules of evidence.h."""
    return {
        **precision._asdict(),
        "log_odds": -math.log(options.failure_probability),
        "given_noise": options.noise or 0.0,
        "min_amplitude": options.min_amplitude or 0.0,
        "on_grid": options.on_grid,
        "has_blind_spots": options.has_blind_spots,
        "nonnegative": options.nonnegative,
        "must_scan": options.verify != "sampled",
        "least_terms": _terms_to_fill_the_top(options),
    }


def verdict_grid(batch: int) -> Grid:
    """For a kernel that gives verdicts."""
    return Grid(1, batch, _NANOSECONDS_PER_VERDICT)


class Findings:
    """On the host.

    Attributes:
        evidence, verdicts: Structured arrays, with an entry for each signal.
        words: Both as plain numbers, which kernels take, and which NumPy copies far more quickly.
    """

    def __init__(self, records: ndarray, options: Options, precision: Precision, backend: Backend) -> None:
        self.records, self.evidence, self.verdicts = records, records["evidence"], records["verdict"]
        self.options, self.precision, self.backend = options, precision, backend
        self.words = as_words(records)

    @classmethod
    def blank(cls, batch: int, options: Options, precision: Precision, backend: Backend) -> Findings:
        return cls(np.zeros(batch, record_dtype("Finding")), options, precision, backend)

    @classmethod
    def of_one(cls, evidence: Evidence, options: Options, precision: Precision, backend: Backend) -> Findings:
        findings = cls.blank(1, options, precision, backend)
        findings.evidence[0] = evidence
        findings.weigh()
        return findings

    def weigh(self) -> None:
        """Brings the verdicts up to date with the evidence."""
        rules, grid = rules_of(self.options, self.precision).items(), verdict_grid(in_few_sizes(len(self.words)))
        with OneLaunch.borrow(host_backend_for(self.backend), "weigh", grid, *rules) as program:
            program.launch(rows=1, findings=self.words, signals=len(self.words))

    def keep_the_fit(self, earlier: Sequence[Evidence | None]) -> None:
        """For terms that were only checked, and so have the fit of the attempt before."""
        self.evidence["fit"]["noise"] = [each.fit.noise if each else 0 for each in earlier]
        self.weigh()

    def of(self, row: int) -> tuple[Evidence, Verdict]:
        evidence, verdict = self.records.item(row)
        return Evidence.of_record(evidence), Verdict.of_record(verdict)
