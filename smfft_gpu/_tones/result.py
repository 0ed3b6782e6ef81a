"""Tones that were pickled with format version 1 name their class in this module."""

from .._results.tones import Tones

__all__ = ["Tones"]
