"""A record that goes on alone on the host: it has weights, uneven times, or harmonics too close for the kernel."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from ..._backends import Array, Backend, host_backend_for
from ..._backends.host import usable_cores
from ..._backends.memory import free_host_bytes
from ..._core.arrays import to_host
from ..._core.blas import one_blas_thread
from ..._errors import Message
from ..._results.plot import Outline
from ..found import Found
from ..times import Timing
from .harmonics import HarmonicSearch
from .pursuit import Pursuit
from .record import Record
from .sizes import Framing
from .stacks import Listing, found_in
from .uneven.beyond import taller_above
from .uneven.record import UnevenRecord

# Peak memory at uneven times, measured with tracemalloc: for each sample, and for each cycle of the highest frequency
# in the record. Less than the last is not worth asking the system about.
_BYTES_PER_TIME, _BYTES_PER_CYCLE, _UNCHECKED_BYTES = 300, 1000, 2**25
# The look above a default band covers up to this many times the band, in up to this many bins. With room for under
# the third, there is no look.
_WIDEST_LOOK, _MOST_LOOKED_AT, _NARROWEST_LOOK = 64, 2**15, 4
# That for tones which repeated visits show has up to this many.
_MOST_FOR_REPEATS = 2**22


def _check_room_for(timing: Timing) -> None:
    count, span = len(timing.times), float(timing.times[-1])
    if _BYTES_PER_TIME * count + _BYTES_PER_CYCLE * span * timing.highest < _UNCHECKED_BYTES:
        return
    if (spare := (free := free_host_bytes()) - _BYTES_PER_TIME * count) <= 0:
        text = "$count samples at uneven times need more than the $free GiB that are free: pass $shorter_stretch"
        raise ValueError(Message("limit", text, {"count": f"{count:,}", "free": free / 2**30}))
    if timing.highest > (most := spare / (_BYTES_PER_CYCLE * span)):
        text = "a search up to $highest over a span of $span does not fit in memory: lower $max_frequency to $most"
        raise ValueError(Message("limit", text, {"highest": timing.highest, "span": span, "most": 0.9 * most}))


def _search(record: Record, framing: Framing, host: Backend, halved_axis: int = 0) -> tuple[Found, ndarray]:
    """Also the samples that its lines leave."""
    search = (Pursuit if record.has_aliases else HarmonicSearch)(record, framing, host)
    found = found_in(search.run(halved_axis), record.real)
    return found._replace(aliases=search.doubtful / record.lengths), search.left


def _in_steps(found: Found, step: float, origin: ndarray) -> Found:
    """From a record with this step, whose first sample lies this far on."""
    frequencies, decays = found.frequencies / step, found.decays / step
    return found._replace(
        frequencies=frequencies,
        decays=decays,
        amplitudes=found.amplitudes * np.exp((decays - 2j * np.pi * frequencies) @ origin),
        aliases=found.aliases / step,
        beyond=found.beyond / step,
        outline=found.outline and found.outline._replace(frequencies=found.outline.frequencies / step),
    )


def _on_a_grid(
    samples: ndarray, weights: ndarray | None, framing: Framing, host: Backend, workers: int, halved_axis: int
) -> Found:
    """Gaps at its ends are left out, but no axis is cut down to one sample."""
    firsts = np.zeros(samples.ndim, int)
    if weights is not None:
        rows = (np.moveaxis(weights, axis, 0).reshape(length, -1) for axis, length in enumerate(weights.shape))
        used = [np.flatnonzero(own.any(1)) for own in rows]
        firsts = np.array([max(min(own[0], own[-1] - 1), 0) for own in used])
        box = tuple(slice(first, max(own[-1] + 1, first + 2)) for first, own in zip(firsts, used, strict=True))
        samples, weights = np.ascontiguousarray(samples[box]), weights[box]
    return _in_steps(_search(Record(samples, weights, workers), framing, host, halved_axis)[0], 1, firsts)


def _at_times(
    samples: ndarray, weights: ndarray | None, timing: Timing, framing: Framing, host: Backend, workers: int
) -> Found:
    _check_room_for(timing)
    kept = slice(None) if weights is None else weights > 0
    times = timing.times[kept] * (2 * timing.highest)
    own_weights = None if weights is None else weights[kept]
    record = UnevenRecord(samples[kept], own_weights, times - times[0], timing.is_default, workers)
    found, left = _search(record, framing, host)
    if not record.has_aliases and np.any(abs(found.frequencies) * record.lengths > record.mirrored_from):
        record.has_aliases = True
        found, left = _search(record, framing, host)
    odds, highest = framing.failure_probability, int(min(_WIDEST_LOOK * record.top, _MOST_LOOKED_AT))
    if timing.of_repeats > timing.highest:
        highest = int(min(record.top * timing.of_repeats / timing.highest, _MOST_FOR_REPEATS))
        if highest > record.top and (place := taller_above(record, left, highest, odds)):
            wider = timing._replace(highest=min(2 * timing.highest * place / record.top, timing.of_repeats))
            return _at_times(samples, weights, wider, framing, host, workers)
    elif timing.is_default and highest > _NARROWEST_LOOK * record.top:
        tallest = abs(found.amplitudes[found.steady & found.frequencies.any(1)]).max(initial=0)
        place = taller_above(record, record.residual(record.no_lines)[0], highest, odds, tallest)
        found = found._replace(beyond=place / record.lengths[0])
    return _in_steps(found, record.step, times[:1])._replace(step=0.5 / timing.highest)


def search_alone(
    samples: Array,
    weights: ndarray | None,
    timing: Timing | None,
    framing: Framing,
    backend: Backend,
    listing: Listing,
    workers: int | None,
) -> Found:
    """Of finite samples with the framing's lengths. Gaps hold zeros. The result has the listing's columns."""
    samples = to_host(samples).astype(float if framing.real else complex, order="C").reshape(framing.lengths)
    samples /= (unit := abs(samples.view(float)).max() or 1.0)
    weights = None if weights is None else weights.reshape(framing.lengths)
    framing = framing._replace(smallest=framing.smallest / unit, wanted=framing.wanted / unit)
    host, workers = host_backend_for(backend), workers or usable_cores()
    with one_blas_thread():
        if timing:
            found = _at_times(samples, weights, timing, framing, host, workers)
        else:
            found = _on_a_grid(samples, weights, framing, host, workers, listing.halved_axis)
    columns = np.eye(len(listing.spacing))[list(listing.columns)]
    return found._replace(
        frequencies=found.frequencies @ columns + 0.0,
        decays=found.decays @ columns + 0.0,
        aliases=found.aliases @ columns,
        amplitudes=found.amplitudes * unit,
        levels=found.levels * unit,
        threshold=found.threshold * unit,
        outline=found.outline and Outline(found.outline.frequencies, found.outline.magnitudes * unit),
        backend=host.name,
    )
