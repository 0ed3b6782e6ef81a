"""smfft fft and smfft tones"""

from __future__ import annotations

import math
import os
import re
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .. import Tones, fftn, find_tones
from .._errors import RecoveryError, gathered_warnings, require, warn_caller
from .._results.plot import Outline
from .files import Recording, in_memory, open_recording
from .report import Listing, report

# A recording on one axis of up to this length is loaded, so that its whole spectrum can be used.
_LONGEST_LOADED = 2**24
_IN_COMMAND_TERMS = {
    r"mask them to make them gaps: .*": "repair them, or pass over them with --start and --duration",
    r"and find_tones would seek (.*?): pick a channel, such as .*": "and tones would be sought across them too: pick "
    "a channel with --channel, or give --iq if they are I and Q",
    r"Try a shorter stretch of the signal": "Try a shorter stretch, with --start and --duration",
    r"find_tones fits": "smfft tones fits",
    r"\bfind_tones\b": "`smfft tones`",
    r": fftn takes more": ": smfft fft takes more",
    r"\.? For a smooth function, approximate finds[^.]*": "",
    r" or max_samples|: raise max_samples": "",
    r'verify="(\w+)"': r"--verify \1",
    r"\bmin_amplitude\b": "--min-amplitude",
    r"\bsparsity\b=?": "--sparsity ",
    r"decay=True": "--decay",
}


def in_command_terms(message: str) -> str:
    """The library's advice, with the command's names for its options."""
    for pattern, words in _IN_COMMAND_TERMS.items():
        message = re.sub(rf"(?<!-){pattern}", words, message)
    return re.sub(r" (?=[,;:])", "", message)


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
    report(
        arguments, spectrum, recording, Listing(frequencies, spectrum.values, abs(spectrum.values), spectrum.indices)
    )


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


def _in_cosines(warning: str, listing: Listing) -> str:
    """The library counts each twice."""
    assert listing.steady is not None and listing.decays is not None
    unexplained = np.sum(~listing.steady & ~listing.decays.any(1))
    warning = re.sub(r"\d+ of the \d+ tones", f"{unexplained} of the {len(listing.values)} tones", warning)
    warning = re.sub(r"(?<=limit of )\d+", lambda count: str(int(count[0]) // 2), warning)
    return _doubled_threshold(warning)


def _doubled_threshold(message: str) -> str:
    return re.sub(r"(?<=hides tones below )[-+.e\d]+", lambda size: f"{2 * float(size[0]):.2g}", message)


def tones(arguments: Namespace) -> None:
    with open_recording(arguments) as recording, gathered_warnings() as warnings:
        _check_outputs(arguments, recording)
        array, rate, real = recording.array, recording.rate or 1, recording.array.dtype.kind != "c"
        try:
            found = find_tones(
                in_memory(array) if math.prod(array.shape) == max(array.shape) <= _LONGEST_LOADED else array,
                arguments.sparsity and arguments.sparsity * (1 + real),
                spacing=1 / rate,
                decay=arguments.decay,
                min_amplitude=arguments.min_amplitude and arguments.min_amplitude / (1 + real),
                **_options(arguments),
            ).to_host()
        except RecoveryError as error:
            raise RecoveryError(_doubled_threshold(str(error)) if real else str(error)) from error
    listing = _as_cosines(_listing(found), rate) if real else _listing(found)
    for warning in warnings:
        warn_caller(_in_cosines(warning, listing) if real else warning)
    report(arguments, found, recording, listing)
