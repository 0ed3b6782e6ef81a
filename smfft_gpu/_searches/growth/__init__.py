"""Growth, the search of `approximate`: a smooth function's large terms lie next to each other. So do the
terms of low degree in many bits, which `recover` looks for first.

Each attempt fits all the lattices so far, and holds one new one out for the judge. What it samples depends on the seed
and on the function's values, and not on the goal or the budget, which only say when to stop.

A round scores the terms' neighbours by their bins in the residual, adds those that stand out, and fits all values, for
up to one term in every two samples. A neighbour is a step along one axis away, or the sum with one of the largest
terms. Peaks that no neighbour explains are peeled. The whole list is judged, and only then cut to the goal: what is cut
is orthogonal to the rest, so its power adds to the held-out error's.
"""

from .retries import offer, offer_for_every_term

__all__ = ["offer", "offer_for_every_term"]
