"""smfft fft and smfft tones"""

from __future__ import annotations

import math
import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .. import FrameTones, Tones, fftn, find_tones
from .._errors import GatheredWarnings, Message, RecoveryError, message_of, require, warn_caller
from .._results.plot import Outline
from .._tones.frames import FEWEST_SAMPLES
from .files import Recording, in_memory, open_recording
from .files.recording import LONGEST_LOADED, warn
from .files.views import framed
from .report import Listing, report

_COUNTS = "limit", "tones"
# The command's own words for the placeholders in the library's messages.
COMMAND_WORDS = {
    "find_tones": "`smfft tones`",
    "fftn": "`smfft fft`",
    "sparsity": "--sparsity",
    "min_amplitude": "--min-amplitude",
    "max_frequency": "--max-frequency",
    "decay_option": "--decay",
    "full_check": "--verify full",
    "sampled_check": "--verify sampled",
    "shorter_stretch": "a shorter stretch, with --start and --duration",
    "shorter_frames": "a shorter --frame",
    "repair": "repair them, or pass over them with --start and --duration",
    "such_as": " with --channel, or give --iq if they are I and Q",
    **dict.fromkeys(["or_max_samples", "raise_max_samples", "or_approximate"], ""),
}


def _check_outputs(arguments: Namespace, recording: Recording) -> None:
    """Before the work, so that none is lost to a bad name."""
    for name in filter(None, (arguments.out, arguments.plot)):
        if not Path(name).absolute().parent.is_dir():
            raise ValueError(f"cannot write {name}: its folder does not exist, so create that first")
        if os.path.exists(name) and any(os.path.samefile(name, path) for path in recording.files):
            raise ValueError(f"cannot write {name}: it is the input, so choose another name")
    if arguments.plot is not None:
        require("matplotlib", "plot")
        if len(recording.array.shape) > 3:
            raise ValueError("--plot draws up to 3 axes: leave it out")


def _options(arguments: Namespace) -> dict[str, Any]:
    return {"backend": arguments.backend, "rng": arguments.seed, "progress": sys.stderr.isatty()}


def fft(arguments: Namespace) -> None:
    with open_recording(arguments) as recording:
        _check_outputs(arguments, recording)
        if np.ma.is_masked(recording.array):
            raise ValueError(f"{arguments.file}: it has gaps, which an FFT cannot take: use smfft tones, or fill them")
        spectrum = fftn(
            recording.array,
            arguments.sparsity,
            norm=arguments.norm,
            min_amplitude=arguments.min_amplitude,
            verify=arguments.verify,
            **_options(arguments),
        ).to_host()
    frequencies = spectrum.frequencies(1 / (recording.rate or 1))
    listing = Listing(frequencies, spectrum.values, abs(spectrum.values), spectrum.indices)
    report(arguments, spectrum, recording, listing, (recording.rate or 1) / 2)


def _as_cosines(listing: Listing, rate: float) -> Listing:
    """Each conjugate pair once, at the frequency whose first component short of Nyquist is positive."""
    nyquist = np.isclose(listing.frequencies, -rate / 2, rtol=1e-15, atol=0)
    signs = np.sign(listing.frequencies) * ~nyquist
    leading: ndarray = signs[np.arange(len(signs)), np.abs(signs).argmax(1)]
    doubled = listing._replace(
        frequencies=np.where(nyquist, rate / 2, listing.frequencies) + 0.0,
        values=np.where(leading > 0, 2 * listing.values, listing.values.real),
        levels=listing.levels * (1 + (leading > 0)),
        outline=listing.outline and Outline(listing.outline.frequencies, 2 * listing.outline.magnitudes),
        one_sided=True,
    )
    return doubled.take(leading >= 0)


def _listing(found: Tones) -> Listing:
    return Listing(found.frequencies, found.amplitudes, found.levels, None, found.steady, found.decays, found._outline)


def _in_cosines(message: Message, listing: Listing | None = None) -> Message:
    """The library counts each as two tones of half the size."""
    facts = {
        name: 2 * fact if name == "threshold" else fact // 2 if name in _COUNTS else fact
        for name, fact in message.facts.items()
    }
    if listing and listing.steady is not None and listing.decays is not None:
        facts |= {"unsteady": np.sum(~listing.steady & ~listing.decays.any(1)), "tones": len(listing.values)}
    return Message(message.cause, message.template, facts)


def _frames_of(array: Any, recording: Recording, seconds: float) -> Any:
    """Samples at the end that fill no frame are left out, with a warning."""
    count, unit = array.shape[0], recording.unit if recording.rate else "samples"
    if len(array.shape) > 1 or recording.times is not None:
        raise ValueError("--frame cuts up one channel of even samples: pick one with --channel, or leave it out")
    if not FEWEST_SAMPLES <= (length := round(min(seconds * (recording.rate or 1), count + 1))) <= count:
        shortest, longest = (samples / (recording.rate or 1) for samples in (FEWEST_SAMPLES, count))
        raise ValueError(f"--frame must be from {shortest:g} to {longest:g} {unit} for this recording")
    if count % length:
        warn(f"the last {count % length:,} samples fill no frame, and are left out")
    return framed(array, length)


def _listing_of_frames(found: FrameTones, rate: float) -> Listing:
    listed = found.levels > 0
    frequencies, starts = found.frequencies[listed], listed.nonzero()[0] * found.shape[0] / rate
    frequencies = np.where(frequencies == 0.5 / found.spacing[0], -frequencies, frequencies)
    steady, decays = found.steady[listed], found.decays[listed]
    return Listing(frequencies, found.amplitudes[listed], found.levels[listed], None, steady, decays, starts=starts)


def tones(arguments: Namespace) -> None:
    with open_recording(arguments) as recording, GatheredWarnings() as warnings:
        _check_outputs(arguments, recording)
        array, rate, real = recording.array, recording.rate or 1, recording.array.dtype.kind != "c"
        is_short = math.prod(array.shape) == max(array.shape) <= LONGEST_LOADED
        array, frame = in_memory(array) if is_short else array, arguments.frame
        array = _frames_of(array, recording, frame) if frame else array
        if (errors := recording.errors) is not None:
            errors = np.ma.masked_invalid(np.real(errors).ravel()[: math.prod(array.shape)].reshape(array.shape))
            if lost := np.count_nonzero(np.ma.getmaskarray(errors) & ~np.ma.getmask(array)):
                warn(f"{lost:,} samples have no error, and count as gaps")
        try:
            found = find_tones(
                array,
                arguments.sparsity and arguments.sparsity * (1 + real),
                spacing=1 / rate if recording.times is None else 1.0,
                times=recording.times,
                axes=1 if frame else None,
                top=arguments.top or None if frame else None,
                max_frequency=arguments.max_frequency,
                decay=arguments.decay,
                noise=errors,
                min_amplitude=arguments.min_amplitude and arguments.min_amplitude / (1 + real),
                **_options(arguments),
            ).to_host()
        except (RecoveryError, ValueError) as error:
            if real and message_of(error).cause in ("noise", "limit"):
                raise type(error)(_in_cosines(message_of(error))) from error
            raise
    rate = rate if recording.times is None else 1 / found.spacing[0]
    listing = _listing_of_frames(found, rate) if isinstance(found, FrameTones) else _listing(found)
    listing = _as_cosines(listing, rate) if real else listing
    for warning, _ in warnings:
        warn_caller(_in_cosines(warning, listing) if real else warning)
    report(arguments, found, recording, listing, arguments.max_frequency or rate / 2)
