"""Surrogates: a Chebyshev series of a model in its own units, from few runs."""
