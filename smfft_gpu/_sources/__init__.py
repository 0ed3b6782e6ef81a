"""Where samples come from."""

from .arrays import ArrayLayout, ArraySampler, Loaded, StoredSource, array_shape, is_in_memory, is_sampler, stored_array
from .base import (
    Cells,
    ListedCells,
    ListedPoints,
    Rounding,
    Source,
    nonfinite,
    progress_bar,
    refuse_nonfinite,
)
from .samplers import MeasuredSource, SamplerSource, TabulatingSource, host_sampler

__all__ = [
    "ArrayLayout",
    "ArraySampler",
    "Cells",
    "ListedCells",
    "ListedPoints",
    "Loaded",
    "MeasuredSource",
    "Rounding",
    "SamplerSource",
    "Source",
    "StoredSource",
    "TabulatingSource",
    "array_shape",
    "host_sampler",
    "is_in_memory",
    "is_sampler",
    "nonfinite",
    "progress_bar",
    "refuse_nonfinite",
    "stored_array",
]
