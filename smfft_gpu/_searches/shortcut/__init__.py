"""The shortcut for stored arrays: alias the spectrum onto a subgroup, and tell each bin's terms from a few shifts.

Without noise, or in a little that is known, neighbouring shifts spell out the indices in their phases (`passes`). Each
pass resolves the bins with few terms, and leaves the rest to a later, smaller one. In any other noise, each loud bin is
matched with its aliases at random shifts (`folding`).
"""

from .attempts import offer

__all__ = ["offer"]
