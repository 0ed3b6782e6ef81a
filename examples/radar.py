"""An FMCW radar: the range, speed and bearing of each target in a batch of cubes. Falls back to the CPU."""

import numpy as np

import smfft_gpu

CUBES, ANTENNAS, CHIRPS, SAMPLES = 3, 8, 32, 64
RATE, SLOPE, CHIRP_PERIOD, WAVELENGTH, LIGHT = 5e6, 15e12, 60e-6, 3.9e-3, 3e8  # in SI units
# The frequency on each axis, for a unit of: the bearing's sine, the speed, and the range.
PER_UNIT = np.array([1 / WAVELENGTH, 2 / WAVELENGTH, 2 * SLOPE / LIGHT])
SPACING = WAVELENGTH / 2, CHIRP_PERIOD, 1 / RATE

# A plan's points are on the GPU if one works.
xp = smfft_gpu.get_array_module(smfft_gpu.Plan(2, 1).points)
rng = np.random.default_rng(0)


def receive(targets: np.ndarray, echoes: np.ndarray) -> np.ndarray:
    """Stands for the radar: a cube for each table of targets, in noise as strong as the strongest echo."""
    turns = np.tensordot(targets * PER_UNIT * SPACING, np.indices((ANTENNAS, CHIRPS, SAMPLES)), 1)
    noise = rng.normal(0, 0.5**0.5, (CUBES, ANTENNAS, CHIRPS, 2 * SAMPLES)).view(complex)
    return (np.einsum("t,ct...->c...", echoes, np.exp(2j * np.pi * turns)) + noise).astype(np.complex64)


# A car, a cyclist and a walker, 50 ms apart.
first = np.array([[0.1, -12.0, 21.0], [-0.45, 4.5, 12.3], [0.3, 1.2, 6.8]])
targets = first + np.arange(CUBES)[:, None, None] * 0.05 * first[:, 1:2] * [0, 0, 1]
cubes = xp.asarray(receive(targets, np.array([1.0, 0.4, 0.15])))

tones = smfft_gpu.find_tones(cubes, axes=(1, 2, 3), spacing=SPACING, top=4)
found = tones.frequencies / xp.asarray(PER_UNIT)  # (cubes, 4, 3), still on the device, for the tracker

assert tones.counts.tolist() == [3] * CUBES and abs(found[:, :3] - xp.asarray(targets)).max() < 0.1
for sine, speed, distance in found[-1, :3].tolist():
    print(f"{distance:5.2f} m  {speed:6.2f} m/s  {np.degrees(np.arcsin(sine)):5.1f} degrees")
print(f"{CUBES} cubes, on the {tones.backend} backend")
