"""Where samples come from."""

from .arrays import ArraySampler, Loaded, StoredSource, array_shape, is_in_memory, is_sampler, stored_array
from .base import (
    Cells,
    ConstantCells,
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
    "ArraySampler",
    "Cells",
    "ConstantCells",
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
