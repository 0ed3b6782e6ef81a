"""What the bins of one lattice say, once peeling has stopped, about the terms that are left and the noise."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy import ndarray

from ..._backends import Array
from ..._core.arrays import to_host
from ..._sampling.lattices import Lattice

# A bin with this many times the mean power of the quiet ones is busy. With two shifts, noise is so 3 times in 10^7.
_BUSY_POWER = 9
# Crowded bins are quiet by chance too, but not this many of them together.
_LEAST_QUIET_BINS = 4
# The next lattices are sized for all but this share of the busy bins.
_FAINT_SHARE = 0.05
# Terms stand apart from the noise if they have this many times the power at which a bin counts as busy.
_GAP = 9
# A lone term this many times the least that a lattice reads is never missed. Over this share of such bins is no chance.
_SURE_READING, _CHANCE_SHARE = 4, 0.1
# Peeling still reads most lone terms in noise of this many times the expected power.
_TOLERATED_POWER = 4
# Errors under this share of the terms are rounding, if no term comes within this factor of them.
_ROUGHEST_ROUNDING, _ROUNDING_GAP = 1e-5, 1e3


@dataclass
class Remains:
    """The number of peeled terms; a lattice's bins without them, in units of the samples' peak; and the bins'
    variances for unit noise. Their census is kept, once it has been taken.
    """

    found: Array
    lattice: Lattice
    records: Array
    gains: Array
    census: Census | None = None


class Census(NamedTuple):
    """
    Attributes:
        found: The number of peeled terms.
        bins: How many were counted.
        noise: The standard deviation of a sample's error, as the quietest bins show it. If none is empty, that
            includes a crowd of terms.
        rounding: The least that it can be.
        terms: About how many stand out from it. With none, the other fields say nothing.
        faint: The size of the small ones among those.
        has_gap: Most terms lie well above the noise. Any others are ignored.
        unread: If terms lie alone and far above the noise, and yet were not read, their usual size; else 0. Their
            indices are out of the lattice's range.
        differing: On a grid, the axes on which terms that share a bin differ, the most common first.
    """

    found: int
    bins: int
    noise: float
    rounding: float
    terms: float = 0.0
    faint: float = 0.0
    has_gap: bool = False
    unread: float = 0.0
    differing: tuple[int, ...] = ()


def _quiet_power(powers: ndarray, likely: tuple[float, ...]) -> float:
    """The mean of the lowest cluster among sorted powers. Even one bin will do, if it is as low as a likely one."""
    as_low = powers.searchsorted(_BUSY_POWER * np.array(likely), "right")
    count = int(as_low[as_low > 0].min(initial=min(_LEAST_QUIET_BINS, len(powers))))
    means = powers.cumsum() / np.arange(1, len(powers) + 1)
    ends = (powers[count:] > _BUSY_POWER * means[count - 1 : -1]).nonzero()[0]
    return float(means[count - 1 + ends[0] if len(ends) else -1])


def _above_rounding(powers: ndarray, signal_power: float) -> float:
    """The power that covers a sampler's own rounding, which is far from white, where that lies far below all terms."""
    low = powers[powers < _ROUGHEST_ROUNDING**2 * signal_power]
    is_apart = 0 < len(low) < len(powers) and powers[len(low)] > _ROUNDING_GAP**2 * low[-1]
    return float(low[-1]) / _TOLERATED_POWER if is_apart else 0.0


def _differing_axes(lattice: Lattice, sizes: ndarray, noise_power: float) -> tuple[int, ...]:
    """A shift changes the size of a crowded bin only if its terms differ on the shift's axis."""
    changed = (np.square(sizes[:, 1:] - sizes[:, :1]) > 2 * _BUSY_POWER * noise_power).sum(0)
    axes = [shift.strides[0].axis for shift in lattice.spelling.shifts]
    return tuple(dict.fromkeys(axes[at] for at in np.argsort(-changed, kind="stable") if changed[at]))


def take_census(remains: Remains, unit: float, expected_noise: float, rounding: float) -> Census:
    """`unit` is the samples' peak. No noise is taken to be less than `rounding`."""
    lattice, gains = remains.lattice, to_host(remains.gains)
    sizes = abs(to_host(remains.records)).reshape(lattice.bins, -1) / np.sqrt(gains)[:, None]
    powers, least = np.square(sizes).mean(1), (rounding / unit) ** 2
    expected = min(expected_noise / unit, 1e100) ** 2
    ordered = np.sort(np.maximum(powers, least))
    quiet = max(_quiet_power(ordered, (least, expected)), _above_rounding(ordered, float(powers.mean())))
    busy, noise = (powers > _BUSY_POWER * quiet).nonzero()[0], unit * math.sqrt(quiet)
    if not len(busy):
        return Census(int(remains.found), lattice.bins, noise, rounding)

    lone = sizes[busy].var(1) * lattice.shifts < (2 * lattice.shifts + 8) * quiet
    missed = busy[lone & (powers[busy] > (_SURE_READING * lattice.least_snr) ** 2 * max(quiet, expected))]
    out_of_range = len(missed) > _CHANCE_SHARE * len(busy) and quiet <= _TOLERATED_POWER * expected
    # The counts in the bins are Poisson, whether or not the lone terms have gone.
    load = float(scipy.special.gammaincinv(2, (~lone).sum() / lattice.bins))
    clear = busy[powers[busy] > _GAP * _BUSY_POWER * quiet]
    has_gap = 2 * len(clear) >= len(busy)
    wanted = clear if has_gap else busy
    faint = wanted[powers[wanted].argsort()[int(_FAINT_SHARE * len(wanted))]]
    return Census(
        int(remains.found),
        lattice.bins,
        noise,
        rounding,
        terms=int(lone.sum()) - lattice.bins * load * math.expm1(-load),
        faint=unit * math.sqrt(powers[faint] * gains[faint]),
        has_gap=has_gap,
        unread=unit * math.sqrt(np.median(powers[missed] * gains[missed])) if out_of_range else 0.0,
        differing=_differing_axes(lattice, sizes[busy[~lone]], quiet) if lattice.on_grid else (),
    )
