"""The paper's search, which resolves indices a digit at a time. It suits any source, and strong noise."""

from .attempts import first_attempt, offer

__all__ = ["first_attempt", "offer"]
