"""Point sources on a sky of 65,536^2 pixels from noisy visibilities. Writes interferometer.png.

The plan picks the baselines, as an idealised array could; the sources sit on pixel centres.
"""

import matplotlib.pyplot as plt
import numpy as np

import smfft_gpu

SIDE, SOURCES, NOISE = 2**16, 40, 1.0
rng = np.random.default_rng(3)
pixels = np.unique(rng.normal(scale=SIDE / 8, size=(SOURCES, 2)).astype(int), axis=0)
fluxes = 10 ** rng.uniform(0, 1, SOURCES)

plan = smfft_gpu.Plan((SIDE, SIDE), SOURCES, centered=True, noise=NOISE, min_amplitude=1, rng=rng)
baselines = plan.points if isinstance(plan.points, np.ndarray) else plan.points.get()
visibilities = np.exp(-2j * np.pi * baselines @ pixels.T) @ fluxes
visibilities += NOISE / np.sqrt(2) * (rng.normal(size=len(baselines)) + 1j * rng.normal(size=len(baselines)))
sky = plan.recover(visibilities).to_host()

assert np.array_equal(sky.indices, pixels)
assert np.allclose(sky.values, fluxes, rtol=0, atol=0.2)
print(f"{len(sky)} sources from {len(baselines):,} visibilities; none brighter than {sky.threshold:.2f} is missing")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4.3), layout="constrained")
left.plot(*((baselines + 0.5) % 1 - 0.5).T, ".", markersize=1)
left.set(title="baselines", xlabel="u, cycles a pixel", ylabel="v, cycles a pixel")
right.plot(*pixels.T, "o", markersize=11, color="grey", fillstyle="none", label="true positions")
sky.plot(right).set(title="recovered sky", xlabel="pixel", ylabel="pixel")
right.legend()
figure.savefig("interferometer.png", dpi=90)
