"""The tones of a source on any number of axes, from a small share of its samples."""

from .search import search_sparsely

__all__ = ["search_sparsely"]
