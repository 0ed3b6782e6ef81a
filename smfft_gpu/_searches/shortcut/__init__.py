"""The shortcut for stored arrays in mild noise: alias onto subgrids, and read indices from phases.

Each pass resolves the bins with few terms, and leaves the rest to a later, smaller pass.
"""

from .attempts import offer

__all__ = ["offer"]
