"""The loop.

    source -> a search proposes indices -> the fit values them -> the judge -> a result, or the next attempt

Each search says what it would try next, given the signal's history. The first offer within the limits runs,
unless one that takes the whole grid displaces it.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache

from .._backends import Backend
from .._errors import NonFiniteError
from .._judge.evidence import Proposal
from .._results.spectrum import SparseSpectrum
from .._searches import SEARCHES, SEARCHES_WITH_A_GOAL, published_attempt
from .._sources import MeasuredSource, Source
from .attempt import Attempt
from .case import Case, Opening, Trial
from .outcome import attach_best_fit, deliver, failure, is_cut_leakage
from .workspace import Workspace


def recover_all(workspace: Workspace, sources: Sequence[Source], backend: Backend) -> list[SparseSpectrum | Exception]:
    """Each signal's result or error. Signals that need the same attempt go through it together."""
    cases = [Case(workspace, backend, source, len(sources)) for source in sources]
    try:
        _solve(cases, workspace, backend)
    except BaseException as error:
        attach_best_fit(error, cases[0])
        raise
    return [case.result for case in cases if case.result is not None]


def _solve(cases: list[Case], workspace: Workspace, backend: Backend) -> None:
    waiting = {case: _first_attempt(case) for case in cases}
    while waiting:
        leader, attempt = next(iter(waiting.items()))
        group = [leader]
        if attempt is None:
            leader.result = _last_resort(leader)
        else:
            if len(waiting) > 1:
                alike = [case for case, wanted in waiting.items() if wanted == attempt]
                group = alike[: attempt.largest_batch(workspace, backend)]
            _run(attempt, group)
        for case in group:
            if case.result is None:
                waiting[case] = _choose(case, _offers(case))
            else:
                del waiting[case]


def _run(attempt: Attempt, group: list[Case]) -> None:
    """One signal's NaN must not cost a batch its other results."""

    def judge(case: Case, proposal: Proposal) -> None:
        try:
            case.trials.append(trial := Trial(attempt, *case.judge.examine(proposal)))
            if trial.verdict.final:
                case.result = deliver(case, trial)
        except NonFiniteError as error:
            case.result = attach_best_fit(error, case)

    try:
        attempt.run(group, judge)
    except NonFiniteError as error:
        for case in group:
            case.result = attach_best_fit(error, case)


def _offers(case: Case) -> list[Attempt]:
    measured = isinstance(case.source, MeasuredSource)
    if measured and not case.trials:
        return [published_attempt(case.workspace)]
    searches = SEARCHES_WITH_A_GOAL if case.options.goal else SEARCHES
    offers = [offer for search in searches if (offer := search(case))]
    if measured:
        return [offer for offer in offers if offer.reads_nothing_new(case.workspace)]
    return case.worthwhile(offers)


def _choose(case: Case, offers: list[Attempt]) -> Attempt | None:
    """The one on standby is asked about its limits last, since finding the free memory takes longer than a search."""
    standby = next((offer for offer in offers if offer.standby), None)
    may_stand_in = cache(lambda: standby is not None and case.permits(standby))
    for offer in offers:
        is_displaced = offer.standby or (standby and standby.displaces(offer, case) and may_stand_in())
        if not is_displaced and case.permits(offer):
            return offer
    return standby if may_stand_in() else None


def _first_attempt(case: Case) -> Attempt | None:
    """It is the same for all such calls on sources of a kind, so the workspace remembers it."""
    openings, kind = case.workspace.openings, (case.source.kind, case.backend.costs, case.batch)
    if kind in openings:
        case.opening, attempt = openings[kind]
        if case.permits(attempt):
            return attempt
    offers = _offers(case)
    case.opening = Opening.of(offers, case)
    if chosen := _choose(case, offers):
        openings[kind] = case.opening, chosen
    return chosen


def _last_resort(case: Case) -> SparseSpectrum | Exception:
    """When nothing more can be tried: the best result so far, if it still holds."""
    if best := case.best:
        try:
            case.trials.append(best := Trial(best.attempt, *case.judge.reexamine(best.proposal)))
        except NonFiniteError as error:
            return error
        if (best.verdict.holds and not is_cut_leakage(case, best)) or best.verdict.final:
            return deliver(case, best)
    return failure(case)
