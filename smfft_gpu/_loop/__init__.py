"""The loop that takes a signal from search to fit to judge; start at loop.py."""
