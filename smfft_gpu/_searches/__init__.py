"""The searches, and the table that says which may run next.

A search owns its points, their number, its cost and its rule for trying again. It has no say in whether
its result holds.
"""

from .published import published_attempt
from .table import offers

__all__ = ["offers", "published_attempt"]
