"""From a stack of frames, of any dtype and on any device, to the arrays of their tones."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ..._backends import KERNEL, Array, Backend
from ..._core.arrays import to_host
from ..._options import Options
from ..._results.frames import with_mirror_images
from ..._results.plot import Outline
from ..._sources import Source
from ..found import Found, relative_rounding, working_dtype
from .program import FrameSearch
from .sizes import Framing

# The FFT and the taking out of a line leave under this many epsilons of the RMS in a bin.
_ARITHMETIC = 4
# An FFT sums up to 2^40 samples, so finite ones whose bins overflow are searched again at this scale.
_SMALLER = 2.0**-40


class Listing(NamedTuple):
    """How to list tones: the columns of the framing's axes, a step for each column, and any fixed number of places.

    Attributes:
        halved_axis: The one of the framing's axes on which a real frame lists no negative frequency.
    """

    columns: tuple[int, ...]
    spacing: tuple[float, ...]
    halved_axis: int
    places: int | None = None


class Searched(NamedTuple):
    """The `ToneArrays` of some frames, and on the host a `FrameState` for each."""

    arrays: dict[str, Array]
    states: ndarray
    outline: Outline | None = None


def framing_of(options: Options, source: Source, dtype: np.dtype[Any], decay: bool) -> Framing:
    """For frames of the options' shape."""
    return Framing(
        lengths=tuple(length for length in options.shape if length > 1) or (1,),
        dtype=working_dtype(dtype),
        decay=decay,
        failure_probability=options.failure_probability,
        rounding=max(relative_rounding(source, options), _ARITHMETIC * float(np.finfo(working_dtype(dtype)).eps)),
        smallest=(options.min_amplitude or source.quantum) / 2,
        wanted=options.min_amplitude or 0.0,
        top=options.top or 0,
    )


def listed(search: FrameSearch, listing: Listing) -> Searched:
    states = search.states.copy()
    places = listing.places or int(states["listed"].max())
    return Searched(search.tones(places, *listing[:3]), states, search.outline())


def search_stack(
    stack: Array, framing: Framing, listing: Listing, backend: Backend, refuse: Callable[[int], None]
) -> Searched:
    """`refuse` raises an error for the frame of this number, which is not finite."""
    frames = backend.to_device(stack).astype(framing.dtype, copy=False).reshape(len(stack), *framing.lengths)
    with FrameSearch.borrow(backend, framing, len(frames)) as search:
        search.search(frames)
        if len(failed := (search.states["phase"] == KERNEL.NONFINITE_FRAME).nonzero()[0]):
            xp, scales = backend.xp, np.ones(len(frames), frames.real.dtype)
            if not (are_finite := to_host(xp.isfinite(frames).reshape(len(frames), -1).all(1))).all():
                refuse(int(are_finite.argmin()))
            scales[failed] = _SMALLER
            search.search(frames * xp.asarray(scales).reshape(-1, *[1] * len(framing.lengths)))
            search.rescale(scales)
        return listed(search, listing)


def found_in(searched: Searched, real: bool) -> Found:
    """In the one frame."""
    state, own = searched.states[0], {name: to_host(array)[0] for name, array in searched.arrays.items()}
    own = with_mirror_images(own, 1.0) if real else own
    return Found(
        own["frequencies"],
        own["amplitudes"],
        own["decays"],
        own["levels"],
        ~(own["steady"] | own["decays"].any(1)),
        state["threshold"],
        state["residual"],
        "dense",
        bool(state["is_crowded"]),
        bool(state["is_peaked"]),
        bool(state["is_noisy"]),
        searched.outline,
    )
