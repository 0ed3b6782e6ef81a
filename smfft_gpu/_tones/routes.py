"""Which search suits a single record, and what follows if the sparse one ends in doubt."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import cast

from numpy import ndarray

from .._backends import Backend
from .._errors import Message
from .._loop.budget import DEFAULT_SAMPLES
from .._options import Options, draw_seed
from .._sources import Source, StoredSource, is_in_memory
from .found import Found
from .polish import can_polish, polished
from .sparse import SparseSearch
from .whole import can_read_whole, search_whole

# A record of up to this length is read whole: the first if it is in memory, and the second in any case, since the
# sparse search would read as much.
_LONGEST_IN_MEMORY, _LONGEST_ANYWAY = 2**21, 2**13
# If the sparse search ends in doubt, a stored record of up to this length is read whole, as is any in memory. By then
# its scattered reads have fetched most of the file.
_LONGEST_FETCHED = 2**24
# The sparse search's work, in products: a few seconds' worth. For each element of a record that would be read whole
# instead, about a padded FFT's worth.
_WORK, _WORK_PER_ELEMENT = 8e9, 400.0
# It reads one in this many elements of such a record, and of another up to its length; but always up to this many.
_ELEMENTS_PER_READ, _LEAST_BUDGET = 2, 2**16


def _is_read_whole(source: Source, options: Options, decay: bool, prefers_whole: bool) -> bool:
    """At once, without a sparse search."""
    if decay:  # a sparse look would often miss the start, where a decaying tone is
        is_short = options.size <= (_LONGEST_IN_MEMORY if options.size == max(options.shape) else _LONGEST_ANYWAY)
        return is_short or isinstance(source, StoredSource)
    if options.verify != "sampled" and not can_polish(options):
        return True
    return options.size <= (_LONGEST_IN_MEMORY if prefers_whole else _LONGEST_ANYWAY)


def _is_doubtful(found: Found, options: Options) -> bool:
    is_too_rough = found.threshold > (options.min_amplitude or math.inf)
    return bool(found.unexplained.any() or found.crowded or found.peaked or found.noisy or is_too_rough)


def search_record(
    source: Source,
    weights: ndarray | None,
    options: Options,
    backend: Backend,
    seed: int | None,
    decay: bool,
    sampled: bool,
) -> Found:
    """With `sampled` the caller has asked for the sparse search. The options also say so where a scan is just dear."""
    fits = can_read_whole(options, weights is not None, backend)
    in_memory = isinstance(source, StoredSource) and is_in_memory(source.array)
    if fits and (weights is not None or _is_read_whole(source, options, decay, in_memory and not sampled)):
        return search_whole(source, weights, options, backend, decay)
    if weights is not None and weights.dtype != bool:
        raise ValueError("with an error for each sample, all are read: raise max_samples, or pass a shorter stretch")
    size, stored, most = options.size, isinstance(source, StoredSource), options.max_samples or math.inf
    polishes = options.verify != "sampled" and can_polish(options) and weights is None and not decay and size < most
    if options.verify == "full" and not (fits or polishes):
        raise ValueError(
            Message("limit", "$full_check needs more memory or max_samples for this array: use $sampled_check")
        )
    is_at_hand = in_memory or options.verify == "full" or (stored and size <= _LONGEST_FETCHED)
    budget, work = max(size // _ELEMENTS_PER_READ, _LEAST_BUDGET), _WORK_PER_ELEMENT * size
    if not is_at_hand or budget > most - size:
        budget, work = max(size, _LEAST_BUDGET), _WORK
    budget = min(budget, options.max_samples or max(DEFAULT_SAMPLES, budget * in_memory))
    limited = replace(options, max_samples=budget) if fits else options
    seed = draw_seed(None) if seed is None else seed
    found = SparseSearch(source, weights, limited, backend, seed, decay, work if fits else _WORK).run()
    if polishes and not (fits and _is_doubtful(found, options)) and not found.unexplained.any():
        found = polished(found, cast(StoredSource, source), options, backend)
    is_cheap = is_at_hand or 2 * source.used > budget >= size
    if fits and _is_doubtful(found, options) and is_cheap and source.used <= most - size:
        return search_whole(source, None, options, backend, decay)
    return found
