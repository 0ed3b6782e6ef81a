"""The dense FFT of a stored array, for input that is small or not sparse."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._arrays import to_host
from .._backends import Array, Backend, Grid
from .._options import Options
from .._sources import StoredSource, refuse_nonfinite
from .._spectrum import Support
from .verify import EPSILON

_PROBES = 2048
_LEAST_PROBES = 32
_PROBE_STEP = 2654435761  # a prime, so that no comb lines up with the probes
_BYTES_PER_ELEMENT = 48
# Below this size, an array without hints is transformed exactly as it is, noise and all.
_LEAST_DENOISED = 2**16
_LEAST_SINGLE_PRECISION = 2**18


class DenseTerms(NamedTuple):
    """`values` and `threshold` carry the options' scale; `violation` is set if they should be nonnegative."""

    support: Support
    values: Array
    threshold: float
    residual: float
    noise: float
    violation: bool


def dense_bytes(options: Options) -> int:
    return options.size * _BYTES_PER_ELEMENT


def _coefficients(source: StoredSource, options: Options, backend: Backend) -> Array:
    array = backend.to_device(source.whole())
    if array.dtype.char not in ("fFdD" if array.size >= _LEAST_SINGLE_PRECISION else "dD"):
        array = array.astype(np.complex128 if array.dtype.kind == "c" else np.float64)
    coefficients = backend.dense_fft(array, inverse=options.sign < 0)
    if options.centered:
        coefficients = backend.xp.roll(coefficients, [-low for low in options.lows], tuple(range(array.ndim)))
    coefficients = backend.xp.ascontiguousarray(coefficients, dtype=np.complex128).reshape(-1)
    if options.scale != options.size:
        coefficients *= options.scale / options.size
    return coefficients


def _summarize(backend: Backend, values: Array) -> tuple[float, float, float]:
    """The norm, the smallest magnitude, and the farthest that a value lies from the nonnegative reals."""
    summaries = backend.xp.zeros((1, 4))
    backend.bind(
        "summarize", Grid(1, len(values), 1.5), summaries=summaries, values=values[None],
        tally=backend.table([len(values)]), capacity=len(values), nonnegative=0,
    )()  # fmt: skip
    _, power, inverse_smallest, violation = to_host(summaries)[0].tolist()
    return math.sqrt(power), inverse_smallest**-0.5 if 0 < inverse_smallest < 1e299 else 0.0, math.sqrt(violation)


def _noise_level(values: Array, norm: float, options: Options, backend: Backend) -> float:
    """The RMS of the small coefficients, if they look like white noise beneath a sparse signal; else 0."""
    count = min(len(values), _PROBES)
    if count < _LEAST_PROBES:
        return 0.0
    probes = np.arange(count) * _PROBE_STEP % len(values)
    powers = np.sort(np.abs(to_host(values[backend.table(probes)]) / norm) ** 2)
    power, chance = float(powers[count // 2]) / math.log(2), 1 / math.sqrt(count)
    # Gaussian noise has exponential powers; the terms may take up to a tenth of the top.
    shares = np.searchsorted(powers, power * np.array([0.22, 1.5, 5, 16])) / count
    gaussian = abs(shares[0] - 0.2) < 0.02 + 2 * chance and shares[1] > 0.73 - 2 * chance
    apart = shares[3] > 0.9 - chance and shares[3] - shares[2] < 0.012 + chance / 2
    explained = power * len(values) < 0.5 or options.noise or options.min_amplitude
    return norm * math.sqrt(power) if gaussian and apart and explained else 0.0


def dense_terms(source: StoredSource, options: Options, backend: Backend) -> DenseTerms:
    xp, size = backend.xp, options.size
    with np.errstate(over="ignore", invalid="ignore"):
        values = measured = _coefficients(source, options, backend)
        unit, (norm, smallest, violation) = 1.0, _summarize(backend, values)
        if not 1e-100 < norm < 1e100:
            refuse_nonfinite(unit := float(xp.abs(values).max()), source)
            measured = values * (1 / (unit := max(unit, 1e-300)))
            norm, smallest, violation = _summarize(backend, measured)

    # From here on, sizes are those of `measured`.
    # Elements that were computed from phases carry an error that grows with the axes.
    rounding = max(2 * source.epsilon, min(EPSILON * (256 + sum(options.shape)), 1e-11)) * norm
    hinted = options.sparsity is not None or options.noise or options.nonnegative or size >= _LEAST_DENOISED
    spread = _noise_level(measured, norm, options, backend) if hinted and norm else 0.0
    if options.noise == 0 and not options.nonnegative:
        spread = 0.0
    elif options.noise and not spread:
        spread = options.noise * options.scale / unit / math.sqrt(size) * options.nonnegative
    spread *= 1.1 + 2 / math.sqrt(min(size, _PROBES))  # the estimate's own error
    floor = level = max(rounding, spread * math.sqrt(math.log(size / options.failure_probability)))
    if options.min_amplitude:
        wanted = options.min_amplitude * options.scale / unit
        margin = spread * math.sqrt(-math.log(options.failure_probability))
        level = max(wanted - margin, wanted / 2) if floor + margin > wanted else floor
        if level == floor and smallest > floor and not options.nonnegative:
            level = wanted / 2  # not sparse: a tail, which min_amplitude cuts
        threshold = min(wanted, level + margin)
    else:
        threshold = level + spread * math.sqrt(-math.log(options.failure_probability))

    flags, kept_norm = None, norm
    if smallest <= level:
        flags = xp.zeros(size, bool)
        backend.bind("flag_large", Grid(1, size, 1), flags=flags, values=measured, count=size, level=level**2)()
        values, kept_norm, violation = values[flags], 0.0, 0.0
        if len(values) > size // 2 and level == rounding and not options.nonnegative:
            kept_norm = norm
        elif len(values):
            kept_norm, _, violation = _summarize(backend, values / unit)
    left = math.sqrt(max(norm**2 - kept_norm**2, 0)) if level > rounding else 0.0
    left = max(left, spread * math.sqrt(size)) if left < 1e-6 * norm else left
    return DenseTerms(
        Support(flags, options.lows),
        values,
        threshold * unit,
        left / norm if norm else 0.0,
        left * unit / options.scale,
        options.nonnegative and violation > max(floor, level),
    )
