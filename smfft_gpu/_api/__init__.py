"""The one-call functions: thin wrappers over a cached plan's workspace."""

from .recovery import approximate, fft, fftn, ifft, ifftn, recover

__all__ = ["approximate", "fft", "fftn", "ifft", "ifftn", "recover"]
