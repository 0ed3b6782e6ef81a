"""The options of a transform, checked before anything is sampled."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Iterable, Sized
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ._backends import requested_backend
from ._backends.host import usable_cores
from ._errors import Message

MAX_AXIS = 2**40
MAX_AXES = 1024
MAX_SCANNED = 2**40
_PLAIN_TYPES = frozenset({bool, int, float, str, type(None), np.int64, np.float64})
FULL_NEEDS_AN_ARRAY = 'verify="full" reads every element, so it needs a stored array: use verify="sampled"'


class Goal(NamedTuple):
    """What `approximate` is after. With neither, it is the best that the budget buys."""

    terms: int | None
    rtol: float | None


@dataclass(frozen=True)
class Options:
    """Amplitudes here are those of the model's coefficients; results are `scale` times as large.

    `verify` is "auto" only where that means a scan, which then is not counted as samples. Without a `goal`
    the result is to have every term, or its `top` largest: with a `halved_axis`, those in the first half of that.
    Pickled plans name this class and hold its fields, so a new one needs a default.
    """

    shape: tuple[int, ...]
    sparsity: int | None
    on_grid: bool
    nonnegative: bool
    centered: bool
    sign: int
    noise: float | None
    min_amplitude: float | None
    dynamic_range: float | None
    failure_probability: float
    preset: str
    verify: str
    max_samples: int | None
    batch_size: int | None
    backend: str
    workers: int | None
    progress: bool
    scale: float
    goal: Goal | None = None
    top: int | None = None
    halved_axis: int | None = None

    @cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def has_blind_spots(self) -> bool:
        """Whether the points keep to a grid that no single line passes through completely.

        Terms that lie on a subgroup can then share a few bins, or cancel, in any one view.
        """
        return self.on_grid and math.lcm(*self.shape) < self.size

    @cached_property
    def lows(self) -> tuple[int, ...]:
        """The first index of each axis."""
        return tuple(-(length // 2) if self.centered else 0 for length in self.shape)


def _integer(name: str, value: Any) -> int:
    if type(value) is int:
        return value
    if isinstance(value, (bool, np.bool_)) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    return operator.index(value)


def _out_of_range(name: str, allowed: str, value: Any) -> ValueError:
    template = f"{'$' * name.isidentifier()}{name} must be {allowed}, not $value"
    return ValueError(Message("option", template, {"value": repr(value)}))


def check_count(name: str, value: Any, least: int = 1) -> int | None:
    if value is not None and (value := _integer(name, value)) < least:
        raise _out_of_range(name, f"at least {least}", value)
    return value


def check_real(name: str, value: Any, low: float, high: float = math.inf, closed: bool = False) -> float | None:
    """None, or a finite number above `low` (or at it, if `closed`) and below `high`."""
    if value is None:
        return None
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    number = float(value)
    if not (low < number < high or (closed and number == low)):
        upper = "finite" if high == math.inf else f"below {high:g}"
        raise _out_of_range(name, f"{'at least' if closed else 'above'} {low:g} and {upper}", value)
    return number


def check_choice(name: str, value: Any, choices: tuple[Any, ...]) -> Any:
    if not (type(value) in _PLAIN_TYPES or np.isscalar(value)) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return choices[choices.index(value)]


def check_flag(name: str, value: Any) -> bool:
    return bool(check_choice(name, value, (False, True)))


def check_shape(shape: Any) -> tuple[int, ...]:
    if shape is None:
        raise TypeError("shape is required with a sampler: pass the length of each axis, such as shape=(512, 512)")
    axes: Any = shape if isinstance(shape, Sized) and getattr(shape, "shape", None) != () else (shape,)
    if not 1 <= len(axes) <= MAX_AXES:
        raise ValueError(f"shape must have 1 to {MAX_AXES} axes, not {len(axes)}")
    lengths = tuple(_integer("each axis of shape", length) for length in axes)
    for length in lengths:
        if not 1 <= length <= MAX_AXIS:
            raise ValueError(f"each axis of shape must have 1 to 2^40 points, not {length}")
    return lengths


def check_spacing(spacing: Any, axes: int) -> tuple[float, ...]:
    steps = list(spacing) if np.ndim(spacing) else [spacing] * axes
    if len(steps) != axes or any(step is None for step in steps):
        raise ValueError(f"spacing must be one number, or one for each of the {axes} axes")
    return tuple(check_real("spacing", step, 0) or 0.0 for step in steps)


def _check_verify(verify: Any, shape: tuple[int, ...], on_grid: bool, scan_is_cheap: bool) -> str:
    verify = check_choice("verify", verify, ("auto", "sampled", "full"))
    if verify == "full" and not on_grid:
        raise ValueError(FULL_NEEDS_AN_ARRAY)
    if verify == "full" and math.prod(shape) > MAX_SCANNED:
        text = "$full_check reads every element, and is limited to 2^40 of them: use $sampled_check"
        raise ValueError(Message("limit", text))
    return "sampled" if verify == "auto" and not scan_is_cheap else verify


def _check_workers(workers: Any) -> int | None:
    """Negative ones count back from the number of cores, as in SciPy. -1 stays None: a plan may move elsewhere."""
    if workers is None or (workers := _integer("workers", workers)) == -1:
        return None
    if workers == 0 or workers < -usable_cores():
        raise ValueError(f"workers must be at least 1, or from -1 (all cores) to -{usable_cores()}, not {workers}")
    return workers if workers > 0 else usable_cores() + 1 + workers


def are_plain(values: Iterable[Any], *sequences: Any) -> bool:
    """Small transforms would spend much of their time on checks, so such arguments are checked only once."""
    for each in sequences:
        if not (each is None or type(each) is int or (type(each) is tuple and {int}.issuperset(map(type, each)))):
            return False
    return _PLAIN_TYPES.issuperset(map(type, values))


def check_options(
    shape: Any, sparsity: Any, scale: float, in_memory: bool = False, /, *, backend: Any = "auto", **options: Any
) -> Options:
    check = _check_plain_options if are_plain((sparsity, *options.values()), shape) else _check_options
    return check(shape, sparsity, scale, in_memory, requested_backend(backend), **options)


def _check_options(
    shape: Any,
    sparsity: Any,
    scale: float,
    in_memory: bool,
    backend: str,
    /,
    *,
    on_grid: Any = False,
    nonnegative: Any = True,
    centered: Any = False,
    sign: Any = -1,
    noise: Any = None,
    min_amplitude: Any = None,
    dynamic_range: Any = None,
    failure_probability: Any = 1e-4,
    preset: Any = "tuned",
    verify: Any = "auto",
    max_samples: Any = None,
    batch_size: Any = None,
    workers: Any = None,
    progress: Any = False,
    top: Any = None,
    halved_axis: int | None = None,
) -> Options:
    lengths, smallest = check_shape(shape), check_real("min_amplitude", min_amplitude, 0)
    probability = check_real("failure_probability", failure_probability, 0, 1)
    if probability is None:
        raise TypeError("failure_probability must be a real number, not None")
    return Options(
        shape=lengths,
        sparsity=check_count("sparsity", sparsity, 0),
        on_grid=check_flag("on_grid", on_grid),
        nonnegative=check_flag("nonnegative", nonnegative),
        centered=check_flag("centered", centered),
        sign=check_choice("sign", sign, (-1, 1)),
        noise=check_real("noise", noise, 0, closed=True),
        # Rounded down, so that a threshold which meets it still does after scaling.
        min_amplitude=smallest and smallest / scale * (1 - 2**-50),
        dynamic_range=check_real("dynamic_range", dynamic_range, 1, closed=True),
        failure_probability=probability,
        preset=check_choice("preset", preset, ("tuned", "lean", "paper")),
        verify=_check_verify(verify, lengths, bool(on_grid), in_memory and max_samples is None),
        max_samples=check_count("max_samples", max_samples),
        batch_size=check_count("batch_size", batch_size),
        backend=backend,
        workers=_check_workers(workers),
        progress=check_flag("progress", progress),
        scale=scale,
        top=check_count("top", top),
        halved_axis=halved_axis if top else None,
    )


_check_plain_options = lru_cache(maxsize=64, typed=True)(_check_options)


def draw_seed(rng: Any) -> int:
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must be None, a nonnegative integer or a NumPy Generator, not {rng!r}") from error
