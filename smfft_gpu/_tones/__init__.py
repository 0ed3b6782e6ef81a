"""Tones between the bins: a search on the backend, then a joint fit of their frequencies on the host."""
