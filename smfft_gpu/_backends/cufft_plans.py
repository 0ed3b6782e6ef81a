"""cuFFT's plans, which take milliseconds to build, kept for each thread."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any, NamedTuple

from .._core.caches import clearable
from .._core.gpus import clear_cache
from .base import Backend
from .steps import Array

_MOST_PLANS = 256
# Their work areas may hold this share of a device's memory. The latest plan is kept whatever it takes.
_MEMORY_SHARE = 1 / 8
# CUFFT_ALLOC_FAILED; and CUFFT_INTERNAL_ERROR and CUFFT_INVALID_SIZE, which too large a transform also gives.
_TOO_LARGE = 2, 5, 8
_KINDS = {"FF": "C2C", "DD": "Z2Z", "fF": "R2C", "dD": "D2Z", "Ff": "C2R"}


class Transform(NamedTuple):
    """`batch` transforms of `sizes`. Each side is (its own sizes, the step within a transform, that between two)."""

    sizes: tuple[int, ...]
    source: tuple[tuple[int, ...], int, int]
    target: tuple[tuple[int, ...], int, int]
    batch: int


class _Kept:
    """One thread's plans, the latest last. Another thread may clear them, so their table is replaced, not emptied."""

    def __init__(self) -> None:
        self.plans: OrderedDict[Hashable, Any] = OrderedDict()

    def cache_clear(self) -> None:
        self.plans = OrderedDict()


class Plans(threading.local):
    """Threads may not share a plan, and nor may work that runs at once, since it has one work area."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self._kept = backend, clearable(_Kept())

    def _build(self, transform: Transform, kind: str, is_a_retry: bool = False) -> Any:
        """However cuFFT says that it lacks the room, that becomes a MemoryError, as CuPy's own is."""
        cufft, (sizes, source, target, batch) = self.backend.xp.cuda.cufft, transform
        last_size = None if source == target else target[0][-1]
        try:
            return cufft.PlanNd(sizes, *source, *target, getattr(cufft, f"CUFFT_{kind}"), batch, "C", -1, last_size)
        except (OverflowError, cufft.CuFFTError) as error:
            if isinstance(error, cufft.CuFFTError) and error.result not in _TOO_LARGE:
                raise
            if is_a_retry:
                raise MemoryError(f"cuFFT finds no room for a transform ({error}): free some GPU memory") from error
        clear_cache()  # cuFFT's own tables do not come from CuPy's pool
        return self._build(transform, kind, is_a_retry=True)

    def _keep(self, key: Hashable, plan: Any) -> None:
        kept, room = self._kept.plans, _MEMORY_SHARE * self.backend.xp.cuda.Device().mem_info[1]
        excess = sum(each.work_area.mem.size for each in (*kept.values(), plan)) - room
        while kept and (excess > 0 or len(kept) >= _MOST_PLANS):
            # Its work area goes back to the stream that allocated it, which need not be the one that is using it.
            self.backend.xp.cuda.get_current_stream().synchronize()
            excess -= kept.popitem(last=False)[1].work_area.mem.size
        kept[key] = plan

    def run(self, transform: Transform, source: Array, target: Array, inverse: bool) -> None:
        """Both arrays must be aligned as the complex type."""
        cufft, kind = self.backend.xp.cuda.cufft, _KINDS[source.dtype.char + target.dtype.char]
        key, kept = (transform, kind, self.backend.context()), self._kept.plans
        if (plan := kept.get(key)) is None:
            self._keep(key, plan := self._build(transform, kind))
        else:
            kept.move_to_end(key)
        plan.fft(source, target, cufft.CUFFT_INVERSE if inverse else cufft.CUFFT_FORWARD)
