"""The tones of a source on any number of axes, from a small share of its samples."""

from .search import SparseSearch

__all__ = ["SparseSearch"]
