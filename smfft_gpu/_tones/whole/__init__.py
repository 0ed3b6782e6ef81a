"""The tones of a record on one axis that is read whole: peaks of its FFT, each fitted on the few bins around it.

A place in the spectrum is counted in bins. Of a real record, only the places from 0 to Nyquist are held.
"""

from .reading import can_read_whole, check_room_for, search_whole

__all__ = ["can_read_whole", "check_room_for", "search_whole"]
