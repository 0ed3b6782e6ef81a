"""The fold, for arrays in noise: alias the spectrum onto a subgroup, and match each loud bin with its aliases at random
shifts.
"""

from .attempts import offer, saw_noise

__all__ = ["offer", "saw_noise"]
