"""What the search of a whole record needs if its samples are at uneven times.

The times lie in one period of a notional even record, whose bins reach a little past the highest frequency to seek.
"""
