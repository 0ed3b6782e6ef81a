"""The evidence and the verdicts of a batch, in one table. kernels/judge/verdict.h says why a result is accepted."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy import ndarray

from .._backends import Array, Backend, Grid, as_records, as_words, host_backend_for, record_dtype, record_words
from .._core.arrays import to_host
from .._options import Options
from .evidence import Evidence, Verdict
from .precision import Precision

FINDING_WORDS, _EVIDENCE_WORDS = record_words("Finding"), record_words("Evidence")
_NANOSECONDS_PER_VERDICT = 150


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
    }


def verdict_grid(batch: int) -> Grid:
    """For a kernel that gives verdicts."""
    return Grid(1, batch, _NANOSECONDS_PER_VERDICT)


class Findings:
    """On the host.

    Attributes:
        evidence, verdicts: Structured arrays, with an entry for each signal.
    """

    def __init__(self, records: ndarray, options: Options, precision: Precision, backend: Backend) -> None:
        self.records, self.evidence, self.verdicts = records, records["evidence"], records["verdict"]
        self.options, self.precision, self.backend = options, precision, backend

    @classmethod
    def fetch(cls, words: Array, options: Options, precision: Precision, backend: Backend) -> Findings:
        """From a kernel's table. If that is on the host, they share its memory."""
        return cls(as_records(to_host(words), "Finding"), options, precision, backend)

    @classmethod
    def blank(cls, batch: int, options: Options, precision: Precision, backend: Backend) -> Findings:
        return cls(np.zeros(batch, record_dtype("Finding")), options, precision, backend)

    @classmethod
    def of_one(cls, evidence: Evidence, options: Options, precision: Precision, backend: Backend) -> Findings:
        findings = cls.blank(1, options, precision, backend)
        findings.evidence[0] = evidence
        findings.weigh()
        return findings

    @property
    def verdict_words(self) -> ndarray:
        return as_words(self.records)[:, _EVIDENCE_WORDS:]

    def weigh(self) -> None:
        """Brings the verdicts up to date with the evidence."""
        rules, batch = rules_of(self.options, self.precision), len(self.records)
        table = {"findings": as_words(self.records), "signals": batch}
        host_backend_for(self.backend).bind("weigh", verdict_grid(batch), rules, table)()

    def of(self, row: int) -> tuple[Evidence, Verdict]:
        evidence, verdict = self.records.item(row)
        return Evidence.of_record(evidence), Verdict.of_record(verdict)
