"""No verdict ends the search until the terms have met every element, or else every sample that was read."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from .._backends import Array, Backend
from .._core.trace import stage
from .._options import Options
from .._sampling.points import Points
from .._sources import Source, StoredSource, is_in_memory, refuse_nonfinite
from .._terms.table import Terms
from .evenness import EVEN_SPOTS, are_even, even_spots
from .evidence import Evidence, Misfit, Proposal
from .goal import with_goal_evidence
from .quantisation import Quantum, quantum_of
from .readings import Reading, Remembered
from .scan import scan
from .strays import shows_mirror_images
from .verdict import Doubt, Verdict, weigh

# The most elements that are loaded unasked because no term was found in the samples.
_MOST_LOADED_FOR_NOTHING = 2**32


class Judge:
    """Judges the proposals for one signal, and remembers every sample of those that it turned down."""

    def __init__(self, source: Source, options: Options, backend: Backend, seed: int) -> None:
        self.source, self.options, self.backend, self.seed = source, options, backend, seed
        self._readings: list[Remembered] = []

    @cached_property
    def quantum(self) -> Quantum:
        source = self.source
        is_at_hand = (
            isinstance(source, StoredSource) and self.options.verify != "sampled" and is_in_memory(source.array)
        )
        return quantum_of(source, self.options, getattr(source, "array", None) if is_at_hand else None)

    def remember(self, reading: Remembered) -> None:
        """Samples that come with no proposal, since no comparison with them is made before the judge's."""
        self._readings.append(reading)

    def examine(self, proposal: Proposal) -> tuple[Proposal, Verdict]:
        """The verdict on a new proposal, which comes back with any further evidence."""
        refuse_nonfinite(proposal.evidence.peak, self.source)
        if self.options.goal and proposal.reading:
            proposal = with_goal_evidence(proposal, proposal.reading, self.options)
        verdict = weigh(proposal.evidence, self.options)
        if not (verdict.final or proposal.evidence.white) and self.quantum.step:
            proposal = proposal._replace(evidence=proposal.evidence._replace(quantum=self.quantum))
            verdict = weigh(proposal.evidence, self.options)
        if (
            not (verdict.holds or verdict.final)
            and proposal.reading
            and shows_mirror_images(proposal.reading, self.options)
        ):
            verdict = verdict._replace(doubt=Doubt.OUTSIDE)
        if verdict.holds and self.options.on_grid and not self._is_excused(proposal.evidence):
            proposal = proposal._replace(evidence=proposal.evidence._replace(even=self._is_even(proposal)))
            verdict = weigh(proposal.evidence, self.options)
        more_to_see = not proposal.evidence.has_seen_all and (self._readings or self._should_scan(proposal.evidence))
        if verdict.doubt is None and more_to_see:
            proposal, verdict = self._cross_examine(proposal)
        if proposal.reading and not verdict.final:
            self._readings.append(kept := proposal.reading.kept())
            evidence, move = proposal.evidence, (proposal.reading.points, kept.points)
            evidence = evidence._replace(spots=evidence.spots.among(*move), others=evidence.others.among(*move))
            proposal = proposal._replace(evidence=evidence)
        return proposal._replace(reading=None), verdict

    def give_back(self, points: Points) -> dict[int, Array]:
        """The last attempt's samples that lie at these points too, in runs by their first.

        They are to be part of the next proposal's reading, so they are not remembered twice.
        """
        last = self._readings.pop()
        assert isinstance(last, Reading)
        runs, rest = last.split(points)
        self._readings += [rest] if rest else []
        return runs

    def reexamine(self, proposal: Proposal) -> tuple[Proposal, Verdict]:
        """The verdict on an earlier proposal, given all that has been read since."""
        if proposal.evidence.scan.samples:
            return proposal, weigh(proposal.evidence, self.options)
        # Its own samples are among the readings by now.
        evidence = proposal.evidence._replace(spots=Misfit(), others=Misfit())
        return self._cross_examine(proposal._replace(evidence=evidence))

    def _is_excused(self, evidence: Evidence) -> bool:
        """From a look at how its residual is spread: it has had one, or would hold even if that were a burst."""
        if evidence.even is not None or evidence.explained:
            return True
        return weigh(evidence._replace(even=False), self.options).holds

    def _is_even(self, proposal: Proposal) -> bool:
        """Only a stored array can be asked for more samples at no cost."""
        source, options, backend, evidence = self.source, self.options, self.backend, proposal.evidence
        if not isinstance(source, StoredSource) or source.used + EVEN_SPOTS > (options.max_samples or math.inf):
            return False
        points, samples = even_spots(options, backend), backend.xp.empty((1, EVEN_SPOTS), np.complex128)
        with stage("verify"):
            source.read(points, samples)
            if not evidence.has_seen_all:
                refuse_nonfinite(peak := float(abs(samples).max()), source)
                self._readings.append(Reading(points, samples / max(peak, 1e-300), max(peak, 1e-300)))
            terms = Terms.listing(options.shape, backend, proposal.support, proposal.values / options.scale)
            return are_even(samples, terms, [evidence.noise])[0]

    def _should_scan(self, evidence: Evidence) -> bool:
        options = self.options
        if not isinstance(self.source, StoredSource):
            return False
        if options.verify != "sampled":
            return True
        # The samples of an impulse are all zero too.
        affordable = min(_MOST_LOADED_FOR_NOTHING, (options.max_samples or math.inf) - self.source.used)
        return not evidence.terms and (options.size <= affordable or is_in_memory(self.source.array))

    def _cross_examine(self, proposal: Proposal) -> tuple[Proposal, Verdict]:
        source, options, evidence = self.source, self.options, proposal.evidence
        with stage("verify"):
            if isinstance(source, StoredSource) and self._should_scan(evidence):
                slabs = proposal.scanned or scan(
                    source, proposal.support, proposal.values / options.scale, options, self.backend, self.seed
                )
                source.count(options.size if options.verify == "full" else 0)
                evidence = evidence._replace(scan=slabs)
            else:
                for reading in self._readings:
                    spots, others = reading.misfits(proposal.support, proposal.values / options.scale, evidence.norm)
                    evidence = evidence._replace(
                        spots=evidence.spots.pooled(spots), others=evidence.others.pooled(others)
                    )
        return proposal._replace(evidence=evidence), weigh(evidence, options)
