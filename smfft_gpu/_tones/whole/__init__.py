"""The search of frames that are read whole: one FFT of each, and then the kernels of kernels/tones/.

Each pass looks at the bins under a Hann window, against a floor that is a running median of their geometric means.
Summits a little above it become lines, as do those of a comb, which leaves no floor. Neighbours are fitted together on
the 16 plain bins around each, or 8 an axis, and are taken out of all the bins, so that the next look sees what they
hid. Steady tones in noise take two passes.

Where a misfit stays above the noise, up to four more lines are tried. They stay only if they explain it, and better
than one tone with a changing envelope. Lines that still misfit are put back. The remainder is then searched in blocks
of 4, 16, 64 bins and so on, and peaks with no valley between them are one unsteady tone.
"""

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
