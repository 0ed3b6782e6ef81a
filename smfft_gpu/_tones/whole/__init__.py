"""The search of frames that are read whole: one FFT of each, and then the kernels of kernels/tones/."""

from .alone import search_alone
from .program import bytes_per_frame
from .reading import can_read_whole, frames_of_few_cycles, search_whole
from .sizes import MOST_AXES, Framing
from .stacks import Listing, Searched, framing_of, search_stack

__all__ = [
    "MOST_AXES",
    "Framing",
    "Listing",
    "Searched",
    "bytes_per_frame",
    "can_read_whole",
    "frames_of_few_cycles",
    "framing_of",
    "search_alone",
    "search_stack",
    "search_whole",
]
