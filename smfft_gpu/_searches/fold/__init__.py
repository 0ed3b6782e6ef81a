"""The fold, for arrays in noise: alias the spectrum onto a subgroup, and match each loud bin with its aliases at random
shifts.
"""

from .attempts import offer

__all__ = ["offer"]
