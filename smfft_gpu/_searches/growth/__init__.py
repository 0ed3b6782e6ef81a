"""Growth, the search of `approximate`: a smooth function's large terms lie next to each other. So do the
terms of low degree in many bits, which `recover` looks for first.

Each attempt fits all the lattices so far, and holds one new one out for the judge. What it samples depends on the seed
and on the function's values, and not on the goal or the budget, which only say when to stop.
"""

from .retries import offer, offer_for_every_term

__all__ = ["offer", "offer_for_every_term"]
