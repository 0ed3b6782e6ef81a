"""Prony's passes, for exact data on a grid: alias the spectrum onto a subgroup, and read each bin's terms from its
phases at neighbouring shifts. Each pass resolves the bins with few terms, and leaves the rest to a later, smaller one.
"""

from .attempts import offer

__all__ = ["offer"]
