"""Recognising terms that tail off without end: however many bins a lattice has, none is empty.

The quietest bins of noise show the same level in every lattice, and so do those of a crowd of like terms until some
are empty. Those of a tail show less in each larger one.
"""

from __future__ import annotations

from ..._loop.case import Case
from ..._sources import SamplerSource
from .census import Census

# With no empty bin among this many, there are more terms than the ladder finds within the default budget. Where the
# busy bins stand apart from the quiet ones, those may be empty but for noise, and a larger lattice must show it.
_TELLING_BINS, _TELLING_BINS_AT_A_GAP = 20_000, 50_000
# From a lattice of at most half the size, the level falls by this factor. At a jump it is 1.4 or more.
_FALL = 1.2
# A tail this near to the rounding or to the given noise soon ends in it.
_OVER_ROUNDING, _OVER_NOISE = 1e3, 1.5


def _doublings(censuses: list[Census]) -> list[Census]:
    """The last, and before each the latest with at most half its bins."""
    chain = censuses[-1:]
    for census in reversed(censuses):
        if 2 * census.bins <= chain[-1].bins:
            chain.append(census)
    return chain


def _has_fallen(later: Census, earlier: Census, surely: bool) -> bool:
    """A peaked function's power differs from lattice to lattice. The rounding grows with it, and so gives its scale."""
    absolute = _FALL * later.noise < earlier.noise
    relative = _FALL * later.noise * earlier.rounding < earlier.noise * later.rounding
    return absolute and relative if surely else absolute or relative


def would_end_the_search(case: Case) -> bool:
    """An array has its dense FFT, and the options say where to cut a tail or how far to follow it."""
    options = case.options
    return isinstance(case.source, SamplerSource) and not (options.min_amplitude or options.max_samples or case.best)


def _is_above_the_floor(census: Census, case: Case) -> bool:
    return census.noise > max(_OVER_ROUNDING * census.rounding, _OVER_NOISE * (case.options.noise or 0))


def _is_telling(census: Census, case: Case) -> bool:
    return census.bins >= max(_TELLING_BINS_AT_A_GAP if census.has_gap else _TELLING_BINS, case.options.sparsity or 0)


def needs_a_larger_lattice(censuses: list[Census], case: Case) -> bool:
    last, *earlier = _doublings(censuses)
    is_falling = bool(earlier) and _has_fallen(last, earlier[0], surely=False)
    return is_falling and _is_above_the_floor(last, case) and not _is_telling(last, case)


def is_certain(censuses: list[Census], case: Case) -> bool:
    last, *earlier = _doublings(censuses)
    is_falling = len(earlier) > 1 and _has_fallen(last, earlier[0], True) and _has_fallen(earlier[0], earlier[1], False)
    return is_falling and _is_above_the_floor(last, case) and _is_telling(last, case)
