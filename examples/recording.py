"""Mains hum and a faint whistle in five minutes of noisy 16-bit audio, from under 1% of its samples."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.io import wavfile

import smfft_gpu

RATE, SECONDS = 44100, 300
TRUTH = {49.9873: 6000, 149.9619: 1500, 7040.25: 300}  # hertz: amplitude

time = np.arange(RATE * SECONDS) / RATE
audio = np.random.default_rng(4).normal(scale=500, size=len(time))
for hertz, amplitude in TRUTH.items():
    audio += amplitude * np.sin(2 * np.pi * hertz * time)

with tempfile.TemporaryDirectory() as folder:
    wavfile.write(path := Path(folder, "hum.wav"), RATE, audio.astype(np.int16))
    rate, samples = wavfile.read(path, mmap=True)
    tones = smfft_gpu.find_tones(samples, spacing=1 / rate).to_host()
    del samples

# A real cosine is two tones, each with half of its amplitude.
positive = tones.frequencies[:, 0] > 0
frequencies, amplitudes = tones.frequencies[positive, 0], 2 * np.abs(tones.amplitudes[positive])
assert np.allclose(frequencies, list(TRUTH), rtol=0, atol=3e-4)
assert np.allclose(amplitudes, list(TRUTH.values()), rtol=0, atol=30)
for hertz, amplitude in zip(frequencies, amplitudes, strict=True):
    print(f"{hertz:10.4f} Hz, amplitude {amplitude:.0f}")
print(f"read {tones.samples_used / len(time):.2%} of the samples")
