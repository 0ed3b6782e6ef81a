"""The signals of a batch are mostly alike, so what ended the search of some is tried first on the others.

Of many short arrays that are in doubt together, only a few pilots become cases. The others follow them without a
history, which keeps Python's work from growing with their number.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy import ndarray

from .._sources import Source, StoredSource
from .attempt import Attempt, Standby
from .case import Case
from .choosing import Offers
from .sampled import SampledAttempt

# A search that samples cannot tell whether it suits the input, so from the second number of signals on, pilots also
# try the first attempt ahead of the rest. Both hardly matter within a factor of 2.
_PILOTS, _LEAST_PILOTED = 8, 32


class Leading:
    def __init__(self, leader: Case, source: Source, offers: Offers, successes: list[tuple[Attempt, int]]) -> None:
        """The loop adds to `successes` each attempt that ends a search, with its number of signals."""
        self._leader, self._source, self._offers, self._successes = leader, source, offers, successes
        self._followers: list[ndarray] = []
        self._largest_batches: dict[Attempt, int] = {}

    def _largest_batch(self, attempt: Attempt) -> int:
        if attempt not in self._largest_batches:  # it may depend on the free memory, which is slow to find
            self._largest_batches[attempt] = attempt.largest_batch(self._leader)
        return self._largest_batches[attempt]

    def parts(self, attempt: Attempt, count: int) -> Iterator[slice]:
        """Of this many signals. Their sizes are few, so that programs recur, though the count depends on the data."""
        done = 0
        while done < count:
            spare_bits = max((count - done).bit_length() - 2, 0)
            size = min(self._largest_batch(attempt), (count - done) >> spare_bits << spare_bits)
            yield slice(done, done := done + size)

    def _most_successful(self, default: Attempt, but_for: Attempt | None = None) -> Attempt:
        """The default stands in for those that need a history."""
        counts: Counter[Attempt] = Counter()
        for attempt, signals in self._successes:
            counts[attempt if attempt.stands_alone else default] += signals * (attempt != but_for)
        return max(+counts, key=counts.__getitem__, default=default)

    def openings(self, attempt: Attempt) -> Iterator[tuple[Attempt, Source]]:
        """All the signals in parts, each with its first attempt."""
        batch, done = self._source.batch, 0
        most = _PILOTS if isinstance(attempt, SampledAttempt) and batch >= _LEAST_PILOTED else batch
        while True:
            yield attempt, self._source.take(slice(done, done := done + min(self._largest_batch(attempt), most)))
            if done >= batch:
                return
            attempt, most = self._most_successful(attempt), batch
            self._successes.clear()

    @cached_property
    def _standby(self) -> Standby | None:
        """The one that followers can fall back on, if they are so short that a case for each would weigh."""
        leader = self._leader
        unread = Case(leader.workspace, leader.backend, leader.source, leader.batch)
        standby = self._offers(unread)[1] if isinstance(self._source, StoredSource) else None
        return standby if standby and self._largest_batch(standby) > _PILOTS else None

    def pilots_among(self, signals: ndarray) -> int:
        """For some that are in doubt and have no case: how many are to get one. The rest become followers."""
        leader, standby = self._leader, self._standby if len(signals) > _PILOTS else None
        samples_left = (leader.options.max_samples or math.inf) - self._source.counts[signals].max(initial=0)
        if not standby or standby.obstacle(leader.workspace, leader.backend, samples_left):
            return len(signals)
        self._followers.append(signals[_PILOTS:])
        return _PILOTS

    def followers(self, opening: Attempt) -> Iterator[tuple[Attempt, Source]]:
        """In parts, each with its next attempt: the pilots' own, and for any that it leaves in doubt, the standby."""
        if not (self._followers and (standby := self._standby)):
            return
        lead = self._most_successful(standby, but_for=opening)
        # The samples that they have had are forgotten, so only a check of every element will do for them.
        for attempt in standby if self._leader.options.verify == "sampled" else lead, standby:
            signals, self._followers = np.concatenate([np.zeros(0, int), *self._followers]), []
            for part in self.parts(attempt, len(signals)):
                yield attempt, self._source.take(signals[part])
