"""Spectra that were pickled with format version 1 name their classes in this module."""

from ._results.spectrum import SparseSpectrum, Support

__all__ = ["SparseSpectrum", "Support"]
