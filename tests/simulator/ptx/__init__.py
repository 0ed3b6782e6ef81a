"""From the PTX that NVRTC makes to C. Whatever it does not know is a NotImplementedError."""

from .module import Module

__all__ = ["Module"]
