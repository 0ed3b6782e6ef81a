"""The dense FFT of a stored array, for input that is small or not sparse."""

from .attempts import offer

__all__ = ["offer"]
