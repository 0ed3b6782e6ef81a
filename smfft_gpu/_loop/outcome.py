"""How each signal of a call has ended. Those that the judge passed together stay together, in flat arrays."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Array, Backend, as_records
from .._judge.evidence import Verdict
from .._judge.findings import EVIDENCE_WORDS
from .._judge.proposals import Proposals
from .._options import Options
from .._results.spectrum import SparseSpectrum
from .._terms.lists import LargestLists, Lists, Support

# The caller's `noise` is reported back unless the measured one is off by more than this factor.
_NOISE_AGREEMENT = 2


def reported_noise(measured: Any, rest: Any, options: Options) -> Any:
    """From those fields of a verdict, or of a table of them."""
    if (given := options.noise) is None:
        return measured
    if not given:
        return measured * (rest > KERNEL.ROUNDED_PHASES)
    is_off = (_NOISE_AGREEMENT * measured < given) | (measured > _NOISE_AGREEMENT * given)
    return measured * is_off + given * (1 - is_off)


def spectrum_of(
    support: Array | Support, values: Array, verdict: Verdict, samples_used: int, options: Options, backend: str
) -> SparseSpectrum:
    return SparseSpectrum(
        _support=support,
        values=values,
        shape=options.shape,
        threshold=verdict.threshold * options.scale,
        residual=verdict.residual,
        noise=reported_noise(verdict.noise, verdict.rest, options),
        samples_used=samples_used,
        backend=backend,
        method="dense" if verdict.reach == KERNEL.COMPLETE else "sparse",
        verified="sampled" if verdict.reach == KERNEL.SAMPLED else "full",
        sign=options.sign,
        centered=options.centered,
        _scale=options.scale,
    )


class Accepted(NamedTuple):
    """Some signals, their rows in the lists, the l2 norms of those, and their verdicts."""

    signals: ndarray
    rows: ndarray
    lists: Lists
    norms: ndarray
    verdict_words: ndarray

    @property
    def verdicts(self) -> ndarray:
        return as_records(self.verdict_words, "Verdict")


class Outcome:
    """
    Attributes:
        counts: The samples that each signal has used.
        others: By signal, the results that were finished one by one, and the errors.
    """

    def __init__(self, options: Options, backend: Backend, counts: ndarray) -> None:
        self.options, self.backend, self.counts = options, backend, counts
        self.accepted: list[Accepted] = []
        self.others: dict[int, SparseSpectrum | Exception] = {}

    def accept(self, signals: ndarray, rows: ndarray, proposals: Proposals) -> None:
        lists, verdicts = proposals.lists, proposals.findings.words[rows, EVIDENCE_WORDS:]
        if self.options.nonnegative:
            lists = replace(lists, values=lists.values.real.copy())
        norms = proposals.findings.evidence["sizes"]["norm"][rows]
        self.accepted.append(Accepted(signals[rows], rows, lists, norms, verdicts))

    @property
    def is_cut_to_the_top(self) -> bool:
        return not self.others and all(isinstance(part.lists, LargestLists) for part in self.accepted)

    def thresholds(self) -> ndarray:
        """Each signal's, in the units of its samples. An error's is infinite."""
        thresholds = np.full(len(self.counts), np.inf)
        for part in self.accepted:
            thresholds[part.signals] = part.verdicts["threshold"]
        for signal, result in self.others.items():
            thresholds[signal] = getattr(result, "threshold", np.inf) / self.options.scale
        return thresholds

    def raise_thresholds(self, amounts: ndarray) -> None:
        for part in self.accepted:
            part.verdicts["threshold"] += amounts[part.signals]
        for signal, result in self.others.items():
            if isinstance(result, SparseSpectrum) and (amount := amounts.item(signal)):
                self.others[signal] = replace(result, threshold=result.threshold + amount * self.options.scale)

    def each(self) -> list[SparseSpectrum | Exception]:
        results: list[Any] = list(map(self.others.get, range(len(self.counts))))
        for part in self.accepted:
            for signal, row, verdict in zip(
                part.signals.tolist(), part.rows.tolist(), part.verdicts.tolist(), strict=True
            ):
                (support, values), own, count = part.lists.of(row), Verdict._make(verdict), self.counts.item(signal)
                results[signal] = spectrum_of(support, values, own, count, self.options, self.backend.name)
        return results
