"""The fold, for arrays in noise: alias the spectrum onto a subgroup, and match each loud bin with its aliases at random
shifts.

A subgroup of B elements is read at 32 shifts, in the array's own precision. On several axes it is slanted, so that the
terms of one row fall in different bins. Each of a bin's N / B aliases has a known phase at every shift, so a matched
filter picks one with the gain of all 32 B samples, for up to eight terms in a bin. Matching costs R N / B and reading
costs B, so B is near the root of R N; or larger, since a term a in noise s needs about 70 (s / a)^2 samples.
A fold cannot see what lies between its shifts, so its terms never hold without a check of their own.
"""

from .attempts import offer, saw_noise

__all__ = ["offer", "saw_noise"]
