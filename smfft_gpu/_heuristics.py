"""Every tuning rule. These trade speed against retries; verification does not rest on them."""

from __future__ import annotations

import math
from typing import NamedTuple

from ._options import Options

# Sizes of an attempt, in terms.
UNHINTED_CAPACITY = 32
LEAST_CAPACITY = 8
MOST_CAPACITY = 2**26

# The search: samples a line for each term, and the share of a line's bins that may pass.
LINE_PER_TERM = 8
PASS_SHARE = 1 / 3
FINAL_TRIALS = 3
SEARCH_BETA = 4.0
SEARCH_LOBE = 2.3  # bins that one term lights up under that window
PROBES = 512
# Where views have blind spots, false candidates crowd onto the side lobes of true ones, so a bin must
# also come within this many quarter octaves of the tallest one's power: a tenth of its height.
LEVEL_SPAN = 26
MOST_COPIES = 32

# The phase shortcut in noise: places that one phase can tell apart, and the ratio of successive reaches.
PLACES_PER_PHASE = 64
REACH_GROWTH = 12
SINGLE_EPSILON = 2.0**-23

# The solve and the check, in independent bins a view.
FIT_VIEWS = 4
FIT_BINS_PER_TERM = 2.3
LEAST_CHECK_BINS = 128
# Where views have blind spots and noise hides them from the spot check.
NOISY_CHECK_VIEWS = 24
MOST_REPEATS = 1024
MAX_ITERATIONS = 64
MAX_ROUNDS = 40

# Check bins for each unit of (noise / min_amplitude)^2, and how many of them call for one more term of search.
DEPTH_PER_NOISE = 64
DEPTH_PER_TERM = 12
# How far the noise hint is trusted at once. A Plan has to trust it further: its points cannot grow.
MOST_HINTED_DEPTH = 2**13
MOST_PLANNED_DEPTH = 2**21

LEAST_SURVEY_DEPTH = 2048
SURVEY_DEPTH_PER_TERM = 16
DEFAULT_MAX_SAMPLES = 2**24

# The share of a dense FFT's time that may go into looking for a sparse answer first.
PATIENCE = 0.2
# Or, given signs of a sparse spectrum, this many times the cost of the first ladder.
PROMISING_ATTEMPTS = 8


class Effort(NamedTuple):
    """What one attempt is sized for.

    Attributes:
        method: "phase" and "ladder" search for terms; "survey" only refits and looks at the residual.
        capacity: Terms that the search is sized for.
        depth: The least number of independent bins in the check view.
        repeats: A multiplier on the number of views, for supports that one view cannot resolve.
        copies: Shifted copies of each search line, for terms that cancel on one.
        signed: Whether to search as for complex values.
        noisy: Whether to allow for noise, in the phase shortcut and in the number of check views.
        draw: The attempt's number, which selects its random choices.
        anchor: An element at which the missing terms were seen to add up.
    """

    method: str
    capacity: int
    depth: int = 0
    repeats: int = 1
    copies: int = 1
    signed: bool = False
    noisy: bool = False
    draw: int = 0
    anchor: tuple[int, ...] | None = None


def depth_for(noise: float, min_amplitude: float) -> float:
    return DEPTH_PER_NOISE * min(noise / min_amplitude, 1e30) ** 2


def first_effort(options: Options, planned: bool) -> Effort:
    depth = 0
    if options.noise and options.min_amplitude:
        most = MOST_PLANNED_DEPTH if planned else MOST_HINTED_DEPTH
        depth = math.ceil(min(depth_for(options.noise, options.min_amplitude), most))
    expected = min(UNHINTED_CAPACITY if options.sparsity is None else options.sparsity, options.size)
    capacity = max(expected, depth // DEPTH_PER_TERM, LEAST_CAPACITY)
    return Effort("ladder", capacity, depth, signed=not options.nonnegative, noisy=bool(options.noise))


def phase_passes(effort: Effort, pivots: int) -> list[tuple[float, int]]:
    """Each pass's number of bins, and the most terms that it can take from one bin."""
    terms = effort.capacity
    if effort.noisy:
        last = [(max(terms / 4, 32), 6)] * (1 if terms < 200 else 2)
        return [(max(1.7 * terms, 256), 4), (max(terms / 2.5, 64), 6), *last]
    if pivots > 1:
        return [(terms, 4), (terms / 8, 4), (terms / 40, 6)]
    return [(terms, 6), (terms // 64, 10)]


def suits_phases(options: Options, effort: Effort, epsilon: float) -> bool:
    """Whether the smallest term is far enough above the noise of a bin for the shortcut to have a chance."""
    if options.preset == "paper" or epsilon > SINGLE_EPSILON:
        return False
    if not (options.noise and options.min_amplitude):
        return True
    return options.min_amplitude * math.sqrt(max(1.7 * effort.capacity, 256)) > 300 * options.noise


def list_capacity(effort: Effort) -> int:
    """Room for the terms and for false candidates."""
    return 2 * effort.capacity + 32


def spot_work(size: int) -> int:
    """Terms times strips of 256 spots that the check may spend beyond its first strips."""
    return min(512 + size // 2**16, 8192)


def spot_blocks(effort: Effort, size: int) -> int:
    """Each has 1,024 spots."""
    return min(
        8, 1 + size // 2**19, 1 + spot_work(size) // (effort.capacity + 1) + effort.signed * effort.capacity // 512
    )


def pulse_reach(size: int) -> int:
    """The longest period of a pulse train that the shortcut's check line is sure to meet."""
    return min(size // 8192, 2**15)


# Rough times on one host core, in nanoseconds. Only their ratios matter.
def dense_cost(size: int) -> float:
    return min(size, 2**200) * math.log2(size + 1)


def attempt_cost(effort: Effort, samples: float) -> float:
    if effort.method == "phase":
        return 3e5 + 35 * samples
    return 6e5 + 50 * samples + 400 * effort.repeats * effort.capacity


def round_cost(samples: float) -> float:
    return 4e5 + 50 * samples


class PaperConstants(NamedTuple):
    """Algorithms 2 to 4 with the parameters of the paper's experiments."""

    bins: int
    trials: int
    window_width: float  # sigma / M
    level: float
    prime_pool: int


def paper_constants(options: Options, terms: int) -> PaperConstants:
    alpha, delta, spread = 0.15, 0.1, options.dynamic_range or 3
    crowd, tail = math.log(2 * terms * spread / delta), math.log(2 * spread / delta)
    return PaperConstants(
        bins=math.ceil(max(8, 2 / alpha) / math.pi * terms * math.sqrt(crowd * tail)),
        trials=math.ceil(math.log(options.failure_probability, alpha)),
        window_width=alpha / (2 * terms * math.sqrt(crowd)),
        level=delta * (options.min_amplitude or 0) / 2,
        prime_pool=math.ceil(4 * terms * max(1, math.log(options.size) / math.log(terms))),
    )
