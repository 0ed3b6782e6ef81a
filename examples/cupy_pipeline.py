"""Batches of noisy complex64 frames on one stream, and the tones in each frame. Falls back to the CPU."""

from contextlib import nullcontext

import numpy as np

import smfft_gpu

FRAMES, LENGTH, TONES, NOISE = 4, 2**17, 5, 1.0

# A plan's points are on the GPU if one works.
xp = smfft_gpu.get_array_module(smfft_gpu.Plan(2, 1).points)
rng = np.random.default_rng(5)


def receive(bins: np.ndarray) -> np.ndarray:
    """Stands for a digitiser: a frame for each row of bins, with a tone of size 1 in each of those."""
    turns = bins[..., None] * np.arange(LENGTH) % LENGTH / LENGTH
    noise = rng.normal(0, NOISE / np.sqrt(2), (len(bins), 2 * LENGTH)).view(complex)
    return (np.exp(2j * np.pi * turns).sum(1) + noise).astype(np.complex64)


with nullcontext() if xp is np else xp.cuda.Stream(non_blocking=True):
    for batch in range(2):
        bins = np.sort([rng.choice(LENGTH, TONES, replace=False) for _ in range(FRAMES)])
        frames = xp.asarray(receive(bins))
        spectrum = smfft_gpu.fft(frames, norm="forward")  # all frames at once, and every element checked
        frame_numbers, found = spectrum.indices.T  # these stay on the device, for the next stage
        assert frame_numbers.tolist() == np.repeat(range(FRAMES), TONES).tolist()
        assert found.tolist() == bins.ravel().tolist() and abs(spectrum.values - 1).max() < spectrum.threshold
        print(f"batch {batch}: {len(spectrum)} tones in {FRAMES} frames, on the {spectrum.backend} backend")
