"""Peeling: read each term that is alone in a bin of a lattice, and take it out of the other lattices.

It takes the fewest samples, where noise is mild. A lattice of prime size p and random direction z puts term j in bin
j.z mod p. The phases between its shifts spell out j, with as many digits in each as the noise allows. Three lattices of
0.43 R bins peel a random support. When peeling stops short, a census of the largest decides what to add:

    no empty bins                       one lattice three times as large. This is how it starts without `sparsity`
    none, and less in each larger one   nothing: the terms tail off
    some empty ones                     lattices for the noise that they show, and for the terms in the crowded ones
    lone terms that were not read       lattices that reach outside `shape`, so that the error can name the mistake
    only noise                          a larger check view, to tell it from a crowd of small terms
    terms too close to the noise        nothing: the ladder takes over, as it does after several poor additions

On a grid the lattices are random subgroups, which short or prime axes give. A shift moves along one axis, and the bin
tells those that the subgroup goes around, so n bits take n + 1 - log2(bins) shifts. After a stall, subgroups first go
around the axes on which crowded terms differ, or pass through a sample that was not zero. Indices that agree modulo all
their orders, as a comb's do, are left to the ladder.

Lean points have enough to spare that nothing need be added: a lattice with a bin for each term, and smaller ones until
two terms share a bin in all with less than `failure_probability`.
"""

from .opening import lean_attempt
from .retries import offer

__all__ = ["lean_attempt", "offer"]
