"""The one-call functions: thin wrappers over a cached plan's workspace."""

from .ffts import fft, fft2, fftn, ifft, ifft2, ifftn, rfft, rfftn
from .recovery import approximate, recover

__all__ = ["approximate", "fft", "fft2", "fftn", "ifft", "ifft2", "ifftn", "recover", "rfft", "rfftn"]
