"""smfft fft and smfft tones"""

from __future__ import annotations

import json
import os
import re
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .. import SparseSpectrum, fftn, find_tones
from .._errors import require
from .._results.plot import plot_terms
from .._results.saving import replace_atomically
from .readers import Recording, open_recording

_TABLE_ROWS = 20


def in_command_terms(message: str) -> str:
    """The library's advice, with the command's names for its options."""
    message = message.replace("find_tones", "`smfft tones` (find_tones)")
    message = re.sub(r'verify="(\w+)"', r"--verify \1", message)
    return re.sub(r"\bmin_amplitude\b", "--min-amplitude", message)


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


def _draw(image: str, frequencies: ndarray, values: ndarray, rate: float | None, one_sided: bool) -> None:
    if image:
        require("matplotlib", "plot").use("agg")
    pyplot, top = require("matplotlib.pyplot", "plot"), (rate or 1) / 2
    limits = [(0 if one_sided and axis == 0 else -top, top) for axis in range(frequencies.shape[1])]
    figure = plot_terms(frequencies, values, limits, "frequency, Hz" if rate else "cycles a sample", None).figure
    if image:
        with replace_atomically(image) as file:
            figure.savefig(file, format=Path(image).suffix[1:].lower() or "png")
    else:
        pyplot.show()
    pyplot.close(figure)


def _report(
    arguments: Namespace,
    result: Any,
    recording: Recording,
    frequencies: ndarray,
    values: ndarray,
    indices: ndarray | None = None,
    one_sided: bool = False,
) -> None:
    if arguments.out:
        result.save(arguments.out)
    if arguments.plot is not None:
        _draw(arguments.plot, frequencies, values, recording.rate, one_sided)
    top = _TABLE_ROWS if arguments.top is None and not arguments.json else arguments.top
    order = np.argsort(-np.abs(values), kind="stable")[:top]
    columns = {} if indices is None else {"indices": indices[order]}
    columns |= {
        "frequencies": frequencies[order],
        "magnitudes": np.abs(values[order]),
        "phases": np.angle(values[order]),
    }
    unit, threshold = "Hz" if recording.rate else "cycles a sample", result.threshold * (2 if one_sided else 1)
    checked = {"verified": result.verified} if isinstance(result, SparseSpectrum) else {}
    if arguments.json:
        lists = {
            name: (column[:, 0] if column.shape[1:] == (1,) else column).tolist() for name, column in columns.items()
        }
        facts = {name: getattr(result, name) for name in ("residual", "samples_used", "method", "shape")} | checked
        print(
            json.dumps(
                {**lists, "unit": unit, "rate": recording.rate, "count": len(values), "threshold": threshold, **facts}
            )
        )
        return
    headings = {
        "indices": "index",
        "frequencies": f"frequency, {unit}",
        "magnitudes": "magnitude",
        "phases": "phase, rad",
    }
    formats = {"indices": "d", "frequencies": ".10g", "magnitudes": ".6g", "phases": ".4f"}
    table = [
        [headings[name], *(", ".join(format(number, formats[name]) for number in np.atleast_1d(row)) for row in column)]
        for name, column in columns.items()
    ]
    widths = [max(map(len, column)) for column in table]
    for row in zip(*table, strict=True):
        print("   ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
    size = int(np.prod(result.shape, dtype=object))
    print(
        f"\n{len(order)} of {len(values)} shown; none above {threshold:.2g} is missing; "
        f"residual {result.residual:.2g}; {result.samples_used:,} reads of {size:,} samples ({result.method})"
        + "".join(f"; {name}: {value}" for name, value in checked.items())
    )


def fft(arguments: Namespace) -> None:
    with open_recording(arguments) as recording:
        _check_outputs(arguments, recording)
        spectrum = fftn(
            recording.array,
            arguments.sparsity,
            norm=arguments.norm,
            min_amplitude=arguments.min_amplitude,
            verify=arguments.verify,
            **_options(arguments),
        ).to_host()
    sizes = np.array(spectrum.shape)
    frequencies = ((spectrum.indices + sizes // 2) % sizes - sizes // 2) * (recording.rate or 1) / sizes
    _report(arguments, spectrum, recording, frequencies, spectrum.values, spectrum.indices)


def _as_cosines(frequencies: ndarray, amplitudes: ndarray, rate: float) -> tuple[ndarray, ndarray]:
    """Each conjugate pair once, at the frequency whose first component short of Nyquist is positive."""
    nyquist = np.isclose(frequencies, -rate / 2, rtol=1e-15, atol=0)
    signs = np.sign(frequencies) * ~nyquist
    leading = signs[np.arange(len(signs)), np.abs(signs).argmax(1)]
    kept = leading >= 0
    return np.where(nyquist, rate / 2, frequencies)[kept] + 0.0, np.where(leading > 0, 2 * amplitudes, amplitudes.real)[
        kept
    ]


def tones(arguments: Namespace) -> None:
    with open_recording(arguments) as recording:
        _check_outputs(arguments, recording)
        rate, real = recording.rate or 1, recording.array.dtype.kind != "c"
        smallest = arguments.min_amplitude and arguments.min_amplitude / (2 if real else 1)
        sparsity = arguments.sparsity and arguments.sparsity * (2 if real else 1)
        found = find_tones(recording.array, sparsity, spacing=1 / rate, min_amplitude=smallest, **_options(arguments))
    found = found.to_host()
    frequencies, values = (
        _as_cosines(found.frequencies, found.amplitudes, rate) if real else (found.frequencies, found.amplitudes)
    )
    _report(arguments, found, recording, frequencies, values, one_sided=real)
