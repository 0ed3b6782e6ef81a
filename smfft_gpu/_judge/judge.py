"""The judge gathers whatever evidence a verdict still lacks.

No verdict ends the search until the terms have met every element, or else every sample that was read.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy import ndarray

from .._backends import KERNEL, Backend
from .._core.trace import stage
from .._options import Options
from .._sources import SamplerSource, Source, StoredSource, is_in_memory, nonfinite
from .._terms.lists import IndexedLists
from .evenness import EVEN_SPOTS, look_at_evenness
from .evidence import LAST_FINAL_DOUBT, Doubt, Misfit
from .findings import Findings
from .goal import progress_of, weigh_approximation
from .memory import Memory
from .proposals import Proposal, Proposals, Witness
from .quantisation import SPUR_DEPTH, may_be_quantised, may_have_spurs
from .readings import Reading, Remembered
from .rounding import find_rounding, is_worth_a_look
from .scan import plain_scan
from .strays import shows_mirror_images

# The most elements that are loaded unasked because no term was found in the samples.
_MOST_LOADED_FOR_NOTHING = 2**32


@dataclass
class Judge:
    """For the signals of one attempt.

    Attributes:
        memories: By row, those of the signals that have one. It adds one for each signal that it turns down.
    """

    source: Source
    options: Options
    backend: Backend
    seed: int
    memories: dict[int, Memory]

    def examine(self, proposals: Proposals) -> None:
        """Completes the findings. A row that is then `ready` needs no more than its result."""
        if proposals.readings and self.source.latest_values is not None and not self.options.goal:
            self._allow_for_rounding(proposals)
        ready = proposals.findings.verdicts["ready"]
        if self.memories or self.options.goal or np.count_nonzero(ready) < len(ready):
            self._complete(proposals)
        if may_be_quantised(self.source, self.options):
            self._hold_back_spurs(proposals.findings)

    def reexamine(self, proposal: Proposal) -> Proposal:
        """An earlier proposal for its one signal, given all that has been read since."""
        if proposal.evidence.scan.samples:
            return proposal
        # Its own samples are in the memory by now.
        evidence = proposal.evidence._replace(spots=Misfit(), others=Misfit())
        findings = Findings.of_one(evidence, self.options, proposal.precision, self.backend)
        proposals = Proposals(
            IndexedLists.of_one(proposal.support, proposal.values), findings, progress=proposal.progress
        )
        self._cross_examine(proposals, np.arange(1))
        for error in proposals.errors.values():
            raise error
        return proposals.of(0)._replace(notes=proposal.notes)

    def _memory(self, row: int) -> Memory:
        if row not in self.memories:
            self.memories[row] = Memory(self.source.take(slice(row, row + 1)), self.options)
        return self.memories[row]

    def _weigh(self, proposals: Proposals) -> None:
        proposals.findings.weigh()
        self._hold_to_the_goal(proposals)

    def _hold_to_the_goal(self, proposals: Proposals) -> None:
        if self.options.goal and not proposals.errors:
            proposals.findings.verdicts[0] = weigh_approximation(proposals.of(0), self.options)

    def _complete(self, proposals: Proposals) -> None:
        verdicts, readings = proposals.findings.verdicts, proposals.readings
        doubts = verdicts["doubt"]
        for row in np.flatnonzero(doubts == KERNEL.NOT_FINITE).tolist():
            proposals.errors.setdefault(row, nonfinite(self.source))
        if self.options.goal and isinstance(readings, Reading) and not proposals.errors:
            proposals.progress = progress_of(proposals.of(0), readings, self.options)
        self._hold_to_the_goal(proposals)
        if may_be_quantised(self.source, self.options):
            self._allow_for_quantisation(
                proposals, np.flatnonzero((doubts > LAST_FINAL_DOUBT) & (verdicts["white"] == 0))
            )
        if len(rows := verdicts["needs_evenness"].nonzero()[0]):
            self._look_at_evenness(proposals, rows)
        if len(rows := ((doubts == KERNEL.NO_DOUBT) & (verdicts["reach"] == KERNEL.SAMPLED)).nonzero()[0]):
            self._cross_examine(proposals, rows)
        for row in (doubts > LAST_FINAL_DOUBT).nonzero()[0].tolist() if readings else ():
            self._turn_down(proposals, row)
        if proposals.errors:
            verdicts["ready"][list(proposals.errors)] = False

    def _allow_for_rounding(self, proposals: Proposals) -> None:
        """Measured samples count as float32 only if the whole batch does, so one look serves."""
        source, options, findings = self.source, self.options, proposals.findings
        verdicts = findings.verdicts
        is_in_question = (verdicts["doubt"] != KERNEL.NO_DOUBT) | (verdicts["turn"] > verdicts["threshold"])
        is_in_question |= isinstance(source, SamplerSource) and verdicts["rest"][0] == KERNEL.MORE
        for row in np.flatnonzero(is_in_question & (verdicts["doubt"] != KERNEL.NOT_FINITE)).tolist():
            while is_worth_a_look(source, *findings.of(row), options):
                source.rounding = find_rounding(source, proposals.of(row), options, self.backend, self.seed)
                findings.precision = findings.precision.with_rounding_of(source)
                findings.weigh()
            if source.rounding:
                return

    def _allow_for_quantisation(self, proposals: Proposals, rows: ndarray) -> None:
        quantised = {row: quantum for row in rows.tolist() if (quantum := self._memory(row).quantum).step}
        for row, quantum in quantised.items():
            proposals.findings.evidence["quantum"][row] = quantum
        if quantised:
            self._weigh(proposals)

    def _hold_back_spurs(self, findings: Findings) -> None:
        """The rounding of a periodic signal to whole steps has few terms too, which a search finds like any others."""
        verdicts, sizes = findings.verdicts, findings.evidence["sizes"]
        is_deep = (sizes["smallest"] <= sizes["norm"] / SPUR_DEPTH) & (verdicts["reach"] != KERNEL.COMPLETE)
        if len(rows := (is_deep & verdicts["ready"]).nonzero()[0]):
            lists = sizes["smallest"][rows], verdicts["noise"][rows]
            verdicts["ready"][rows] = ~may_have_spurs(self.source.take(rows), *lists, self.options, self.backend)

    def _look_at_evenness(self, proposals: Proposals, rows: ndarray) -> None:
        """Only a stored array can be asked for more samples at no cost."""
        findings, source = proposals.findings, self.source
        findings.evidence["evenness"][rows] = KERNEL.UNEVEN
        rows = rows[source.counts[source.signals[rows]] + EVEN_SPOTS <= (self.options.max_samples or math.inf)]
        if isinstance(source, StoredSource) and len(rows):
            with stage("verify"):
                points, samples = look_at_evenness(source.take(rows), proposals.lists, findings, rows)
            for place in np.flatnonzero(findings.verdicts["reach"][rows] == KERNEL.SAMPLED).tolist():
                row, own = rows.item(place), samples[place : place + 1]
                if math.isfinite(peak := float(abs(own).max())):
                    unit = max(peak, 1e-300)
                    self._memory(row).readings.append(Reading(points, own / unit, np.array([unit])))
                else:
                    proposals.errors[row] = nonfinite(source)
        self._weigh(proposals)

    def _should_scan(self, findings: Findings, rows: ndarray) -> ndarray:
        source, options = self.source, self.options
        if not isinstance(source, StoredSource) or options.verify != "sampled":
            return np.full(len(rows), isinstance(source, StoredSource))
        # The samples of an impulse are all zero too.
        left = (options.max_samples or math.inf) - source.counts[source.signals[rows]]
        is_affordable = options.size <= _MOST_LOADED_FOR_NOTHING and options.size <= left
        return (findings.evidence["terms"][rows] == 0) & (is_affordable | is_in_memory(source.array))

    def _cross_examine(self, proposals: Proposals, rows: ndarray) -> None:
        """With every element, or else with each sample that the terms have not met yet."""
        scanned, evidence = self._should_scan(proposals.findings, rows), proposals.findings.evidence
        is_unmet = evidence["others"]["samples"] == 0
        is_unmet[list(self.memories)] = True
        compared = rows[~scanned & is_unmet[rows]].tolist()
        with stage("verify"):
            if scanned.any():
                self._scan(proposals, rows[scanned])
            for row in compared:
                self._compare(proposals, row)
        if compared or scanned.any():
            self._weigh(proposals)

    def _scan(self, proposals: Proposals, rows: ndarray) -> None:
        options, source = self.options, self.source.take(rows)
        assert isinstance(source, StoredSource)
        scan = plain_scan(source, proposals.lists.table(rows, options, self.backend, options.sign), options, self.seed)
        proposals.findings.evidence["scan"][rows], errors = scan.misfits()
        proposals.errors |= {rows.item(place): error for place, error in errors.items()}
        source.count(options.size if options.verify == "full" else 0)

    def _compare(self, proposals: Proposals, row: int) -> None:
        proposal = proposals.of(row)
        evidence, amplitudes = proposal.evidence, proposal.values / self.options.scale
        readings, spots, others = list(self._memory(row).readings), evidence.spots, evidence.others
        if proposals.readings and not others.samples:
            spots = Misfit()
            readings.append(proposals.readings.kept(row))
        for reading in readings:
            at_spots, at_others = reading.misfits(proposal.support, amplitudes, evidence.sizes.norm)
            spots, others = spots.pooled(at_spots), others.pooled(at_others)
            _note_the_worst(proposals, row, reading, at_spots, at_others)
        proposals.findings.evidence[row] = evidence._replace(spots=spots, others=others)

    def _turn_down(self, proposals: Proposals, row: int) -> None:
        """Remembers its samples, unless they show a mistake that no search can mend."""
        assert proposals.readings
        reading, (evidence, verdict) = proposals.readings.kept(row), proposals.findings.of(row)
        if not verdict.holds and isinstance(reading, Reading) and shows_mirror_images(reading, self.options):
            proposals.findings.verdicts["doubt"][row] = Doubt.OUTSIDE
            return
        self._memory(row).readings.append(reading)
        _note_the_worst(proposals, row, reading, evidence.spots, evidence.others)


def _note_the_worst(proposals: Proposals, row: int, reading: Remembered, spots: Misfit, others: Misfit) -> None:
    worse = spots if spots.worst >= others.worst else others
    if worse.worst > proposals.witnesses.get(row, Witness()).worst:
        proposals.witnesses[row] = Witness(worse.worst, reading.points, worse.place)
