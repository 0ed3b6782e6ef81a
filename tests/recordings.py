"""The signals in the files that the tests of the command line write."""

import numpy as np

RATE = 8000
TIME = np.arange(100_000) / RATE
AUDIO = 0.5 * np.cos(2 * np.pi * 440.03 * TIME + 1) + 0.25 * np.cos(2 * np.pi * 1234.5 * TIME - 2)
RADIO = 0.5 * np.exp(2j * np.pi * 440.03 * TIME + 1j) + 0.25 * np.exp(-2j * np.pi * 1234.5 * TIME - 2j)
