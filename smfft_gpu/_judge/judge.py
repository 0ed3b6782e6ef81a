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
from .._sampling.points import Points
from .._sources import SamplerSource, Source, StoredSource, is_in_memory, nonfinite
from .._terms.lists import IndexedLists
from .evenness import EVEN_SPOTS, even_spots, look_at_evenness
from .evidence import LAST_FINAL_DOUBT, Doubt, Misfit
from .findings import Findings
from .goal import progress_of, weigh_approximation
from .memory import Memory
from .proposals import NO_WITNESS, Proposal, Proposals, Witness
from .quantisation import SPUR_DEPTH, may_be_quantised, may_have_spurs, quanta_of
from .readings import Reading, Remembered
from .rounding import find_rounding, is_worth_a_look
from .scan import scan
from .scan_view import choose_run, is_quicker_than_samples
from .strays import shows_mirror_images

# The most elements that are loaded unasked because no term was found in the samples.
_MOST_LOADED_FOR_NOTHING = 2**32


@dataclass
class Judge:
    """For the signals of one attempt.

    Attributes:
        memories: By row, those of the signals that have one. It adds one for each signal that it hands over.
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
        verdicts = proposals.findings.verdicts
        if proposals.findings.evidence["basis"].item(0) == KERNEL.FITTED_SAMPLES:
            self._check_by_scan(proposals)
        ready = verdicts["ready"]
        if self.memories or self.options.goal or proposals.errors or not ready.item(ready.argmin()):
            self._complete(proposals)
        if verdicts["reach"].item(0) != KERNEL.COMPLETE and may_be_quantised(self.source, self.options):
            self._hold_back_spurs(proposals.findings)

    def hand_over(self, proposals: Proposals, row: int) -> Proposal:
        """For a row that is not ready. Its samples are remembered, unless they show a mistake of the caller's."""
        evidence, verdicts = proposals.findings.evidence, proposals.findings.verdicts
        if verdicts["doubt"].item(row) <= LAST_FINAL_DOUBT:
            return proposals.of(row)
        if reading := proposals.readings and proposals.readings.kept(row):
            holds = verdicts["holds"].item(row)
            if not holds and isinstance(reading, Reading) and shows_mirror_images(reading, self.options):
                verdicts["doubt"][row] = Doubt.OUTSIDE
                return proposals.of(row)
            self._memory(row).readings.append(reading)
            spots, others = Misfit(*evidence["spots"].item(row)), Misfit(*evidence["others"].item(row))
            _note_the_worst(proposals, row, reading, spots, others)
        return proposals.of(row, proposals.notes and proposals.notes(row))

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
        return proposals.of(0, proposal.notes)

    def _memory(self, row: int) -> Memory:
        if row not in self.memories:
            self.memories[row] = Memory(self.source.take(slice(row, row + 1)), self.options, self.backend)
        return self.memories[row]

    def _weigh(self, proposals: Proposals) -> None:
        proposals.findings.weigh()
        self._hold_to_the_goal(proposals)

    def _hold_to_the_goal(self, proposals: Proposals) -> None:
        if self.options.goal and not proposals.errors:
            proposals.findings.verdicts[0] = weigh_approximation(proposals.of(0), self.options)

    def _check_by_scan(self, proposals: Proposals) -> None:
        """For terms that lack nothing but a check. Unless it is due, only where that is quicker than one on samples."""
        findings, source, options = proposals.findings, self.source, self.options
        assert isinstance(source, StoredSource)
        is_due = findings.verdicts["doubt"] == KERNEL.UNCHECKED
        if not proposals.is_to_be_scanned:
            is_due &= is_quicker_than_samples(source, findings.evidence, options, self.backend)
        rows = is_due.nonzero()[0]
        if run := len(rows) and choose_run(source, findings.evidence[rows], options, self.backend):
            with stage("verify"):
                scan(source.take(rows), proposals, rows, run, self.seed)

    def _complete(self, proposals: Proposals) -> None:
        verdicts, readings = proposals.findings.verdicts, proposals.readings
        doubts = verdicts["doubt"]
        if lost := (doubts == KERNEL.NOT_FINITE).nonzero()[0].tolist():
            proposals.errors = dict.fromkeys(lost, nonfinite(self.source)) | proposals.errors
        if self.options.goal and isinstance(readings, Reading) and not proposals.errors:
            proposals.progress = progress_of(proposals.of(0), readings, self.options)
        self._hold_to_the_goal(proposals)
        rows = ((doubts > LAST_FINAL_DOUBT) & (verdicts["white"] == 0)).nonzero()[0]
        if len(rows) and may_be_quantised(self.source, self.options):
            self._allow_for_quantisation(proposals, rows)
        if len(rows := verdicts["needs_evenness"].nonzero()[0]):
            self._look_at_evenness(proposals, rows)
        if len(rows := ((doubts == KERNEL.NO_DOUBT) & (verdicts["reach"] == KERNEL.SAMPLED)).nonzero()[0]):
            self._cross_examine(proposals, rows)
        if proposals.errors:
            verdicts["ready"][list(proposals.errors)] = False

    def _allow_for_rounding(self, proposals: Proposals) -> None:
        """Measured samples count as float32 only if the whole batch does, so one look serves."""
        source, options, findings = self.source, self.options, proposals.findings
        verdicts = findings.verdicts
        is_in_question = (verdicts["doubt"] != KERNEL.NO_DOUBT) | (verdicts["turn"] > verdicts["threshold"])
        is_in_question |= isinstance(source, SamplerSource) and verdicts["rest"][0] == KERNEL.MORE
        for row in (is_in_question & (verdicts["doubt"] != KERNEL.NOT_FINITE)).nonzero()[0].tolist():
            while is_worth_a_look(source, *findings.of(row), options):
                source.rounding = find_rounding(source, proposals.of(row), options, self.backend, self.seed)
                findings.precision = findings.precision.with_rounding_of(source)
                findings.weigh()
            if source.rounding:
                return

    def _allow_for_quantisation(self, proposals: Proposals, rows: ndarray) -> None:
        quanta = proposals.findings.evidence["quantum"]
        quanta["step"][rows], quanta["rms"][rows] = quanta_of(self.source.take(rows), self.options, self.backend)
        self._weigh(proposals)

    def _hold_back_spurs(self, findings: Findings) -> None:
        """The rounding of a periodic signal to whole steps has few terms too, which a search finds like any others."""
        verdicts, sizes = findings.verdicts, findings.evidence["sizes"]
        is_deep = sizes["smallest"] <= sizes["norm"] / SPUR_DEPTH
        if len(rows := (is_deep & verdicts["ready"]).nonzero()[0]):
            lists = sizes["smallest"][rows], verdicts["noise"][rows]
            verdicts["ready"][rows] = ~may_have_spurs(self.source.take(rows), *lists, self.options, False)

    def _look_at_evenness(self, proposals: Proposals, rows: ndarray) -> None:
        """Only a stored array can be asked for more samples at no cost."""
        findings, source = proposals.findings, self.source
        findings.evidence["evenness"][rows] = KERNEL.UNEVEN
        rows = rows[source.counts[source.signals[rows]] + EVEN_SPOTS <= (self.options.max_samples or math.inf)]
        if isinstance(source, StoredSource) and len(rows):
            with stage("verify"):
                samples = look_at_evenness(source.take(rows), proposals.lists, findings, rows)
            points = Points([even_spots(self.options.shape, self.options.sign)], self.options, self.backend)
            for place in (findings.verdicts["reach"][rows] == KERNEL.SAMPLED).nonzero()[0].tolist():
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
            return np.array(isinstance(source, StoredSource)).repeat(len(rows))
        # The samples of an impulse are all zero too.
        left = (options.max_samples or math.inf) - source.counts[source.signals[rows]]
        is_affordable = options.size <= _MOST_LOADED_FOR_NOTHING and options.size <= left
        return (findings.evidence["terms"][rows] == 0) & (is_affordable | is_in_memory(source.array))

    def _cross_examine(self, proposals: Proposals, rows: ndarray) -> None:
        """With every element, or else with each sample that the terms have not met yet."""
        source, is_scanned = self.source, self._should_scan(proposals.findings, rows)
        is_unmet = proposals.findings.evidence["others"]["samples"] == 0
        is_unmet[[row for row, memory in self.memories.items() if memory.readings]] = True
        if len(scanned := rows[is_scanned]) and isinstance(source, StoredSource):
            with stage("verify"):
                scan(source.take(scanned), proposals, scanned, None, self.seed)
            self._hold_to_the_goal(proposals)
        if compared := rows[~is_scanned & is_unmet[rows]].tolist():
            with stage("verify"):
                for row in compared:
                    self._compare(proposals, row)
            self._weigh(proposals)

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


def _note_the_worst(proposals: Proposals, row: int, reading: Remembered, spots: Misfit, others: Misfit) -> None:
    worse = spots if spots.worst >= others.worst else others
    if worse.worst > proposals.witnesses.get(row, NO_WITNESS).worst:
        proposals.witnesses[row] = Witness(worse.worst, reading.points, worse.place)
