"""Tones between the bins: `find` picks the search, `whole` or `sparse`, and `frames` runs the first on many frames."""
