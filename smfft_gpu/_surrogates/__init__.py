"""Surrogates: a Chebyshev series of a model in its own units, from few runs.

Lattices would waste a budget of hundreds of runs, so the matrix is written out. The points form a Latin hypercube, in a
density halfway between the uniform and the arcsine. The fit is a ridge regression on more terms than runs, whose
variances are learnt by MacKay's iteration. So a term that the runs cannot pin down gets its likely part, as in a
Gaussian process. A probe of the misfits adds terms that the prior does not expect, so a sparse polynomial comes back as
its terms.

Leave-one-out would be too hopeful, since the same runs chose the terms. So each stage first predicts its new runs.
Their errors, over those that it expected, scale what the final fit expects over the whole box.

A large budget starts with 5,000 such runs, and `lattices` then approximate their fit's misfit. The runs that are left
refit the largest terms, and test the sum.
"""
