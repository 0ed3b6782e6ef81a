"""The paper's search, which resolves indices a digit at a time. It suits any source, and strong noise.

Samples along a line x0 + m a, windowed and transformed, put index j at the bin j.a mod 1. That is one wrapping 64-bit
dot product in any dimension. Each level has a line, whose direction is Q / M_k on the axis being refined, random on
those before it, and zero on the rest. A candidate lives if its bin is large. A peaked product may vanish where a line
holds the unresolved axes, so a stuck ladder passes its lines through the sample that fits worst.

An array has no samples on prime grids, so there the values too come from windowed lines, by conjugate gradients with
either preset. A line that repeats too soon is swept around subgroups of the other axes. An axis with a large prime
factor has no small digits, and is resolved from the top, by growing strides.

The tuned ladder takes about a twentieth of the paper's samples:

    paper                      tuned                             why
    K about 24 R, Gaussian     K = 8 R, Kaiser, oversampled      a narrower main lobe for the same samples
    L trials a level           one, and three more at the end    false candidates need only die faster than they branch
    threshold delta mu / 2     the top third of a line's bins    it needs no hint, and bounds the candidates
    whole lines                half lines for a real spectrum    f(-x) is the conjugate of f(x)
    primes from a pool         primes near 2.3 R, and shifts     conjugate gradients cope with the worse conditioning
    a union of several runs    a random shift, and rounds        a round finds what cancelled in the last

The paper's R is `sparsity` or a capacity, K a line's bins, M_k a modulus, L the trials, T the fit views, mu
`min_amplitude`, Delta `dynamic_range` and eta `noise`. Its Algorithm 1 is `Rounds._round`, 2 is in `descent`, 3 in
`filter`, and 4 in kernels/fit/solve.cu. Their constants are in `paper`.
"""

from .attempts import first_attempt, offer

__all__ = ["first_attempt", "offer"]
