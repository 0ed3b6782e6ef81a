"""The types of the public functions' arguments, and advice on keywords that they do not take."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, Literal, Protocol, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .._sources import ArraySampler


class Executor(Protocol):
    """One of `concurrent.futures`, or a Dask client."""

    def submit(self, function: Callable[..., Any], /, *args: Any) -> Any: ...


class LazyArray(Protocol):
    """One that loads on demand, as those of h5py, Zarr and Dask do."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> Any: ...

    def __getitem__(self, key: Any, /) -> Any: ...


StoredArray: TypeAlias = ArrayLike | LazyArray | ArraySampler
# From (n, d) points to n values, as NumPy or CuPy arrays.
Sampler: TypeAlias = Callable[[Any], ArrayLike]
Shape: TypeAlias = int | Sequence[int]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Norm: TypeAlias = Literal["backward", "ortho", "forward"] | None
Preset: TypeAlias = Literal["tuned", "lean", "paper"]
Verify: TypeAlias = Literal["auto", "sampled", "full"]
BackendName: TypeAlias = Literal["auto", "cuda", "cpu", "numpy"]

_Function = TypeVar("_Function", bound=Callable[..., Any])

_SET_BY_THE_CALL = "NumPy's transforms set {} themselves: leave it out, or call recover"
_ADVICE = {
    "sign": _SET_BY_THE_CALL.format("sign"),
    "on_grid": _SET_BY_THE_CALL.format("on_grid"),
    "axis": "this transform takes axes=(...): for axis=, call fft, ifft or rfft",
    "axes": "this transform takes axis=: for axes=(...), call fftn, ifftn or rfftn",
    "n": "this transform takes s=(...): for n=, call fft, ifft or rfft",
    "s": "this transform takes n=: for s=(...), call fftn, ifftn or rfftn",
}


def with_advice(function: _Function) -> _Function:
    """For one of NumPy's transforms: says what to do about a keyword that belongs to another."""
    foreign = _ADVICE.keys() - inspect.signature(function).parameters.keys()

    @wraps(function)
    def advising(*args: Any, **options: Any) -> Any:
        for name in foreign.intersection(options):
            if options.pop(name) is not None or name not in ("n", "s"):
                raise TypeError(_ADVICE[name])
        return function(*args, **options)

    return cast(_Function, advising)
