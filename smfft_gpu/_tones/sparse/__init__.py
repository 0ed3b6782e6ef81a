"""The tones of a source on any number of axes, from a small share of its samples.

An array on up to three axes is seen through `blocks`. Samplers, other shapes, gaps, decays, and tones that crowd into
one bin of a block get a `look` through a strided box. Gauss-Newton steps then `refine` all tones together.
"""

from .search import SparseSearch

__all__ = ["SparseSearch"]
