"""Peeling: read each term that is alone in a bin of a lattice, and take it out of the other lattices.

It takes the fewest samples, where noise is mild. On a grid it needs subgroups, which short or prime axes give.
"""

from .opening import lean_attempt
from .retries import offer

__all__ = ["lean_attempt", "offer"]
