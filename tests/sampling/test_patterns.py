"""Each pattern's quick evaluation of the terms, against the sum itself."""

import numpy as np
import pytest
from problems import Problem, on_host

from smfft_gpu._backends import KERNEL, load_backend
from smfft_gpu._judge.evidence import Misfit
from smfft_gpu._judge.readings import Reading
from smfft_gpu._judge.sizes import draw_published_spots
from smfft_gpu._options import check_options
from smfft_gpu._sampling.geometry import lattice_views
from smfft_gpu._sampling.lattices import Lattices
from smfft_gpu._sampling.points import Points
from smfft_gpu._searches.ladder.attempts import LadderAttempt
from smfft_gpu._searches.peeling.sizes import Need
from smfft_gpu._searches.prony.attempts import Prony


def patterns_for(options, rng):
    members = Need(options, snr=30).completing(20, (), 0)
    lattices = [Lattices.draw(tuple(members), (1,))] if members else []
    if not options.on_grid:
        ladder = LadderAttempt(capacity=8).lay_out_search(options, rng).pattern
        return [
            *lattices,
            ladder,
            lattice_views(rng, len(options.shape), [131, 137]),
            lattice_views(rng, len(options.shape), [67] * 5),
        ]
    patterns = [
        *lattices,
        *LadderAttempt(capacity=40, signed=True).lay_out(options, 0).patterns,
        draw_published_spots(rng, options, 8),
    ]
    shortcut = Prony(capacity=20, noisy=True)
    return patterns + ([shortcut.lay_out_search(options, rng)] if shortcut.passes(options) else [])


@pytest.mark.parametrize("shape", [(2**40,), (1_000_003,), (1024, 600), (16,) * 5])
@pytest.mark.parametrize(("on_grid", "sign"), [(False, -1), (True, -1), (True, 1)])
def test_models_predict_every_sample(backend, rng, shape, on_grid, sign):
    options, loaded = check_options(shape, None, 1.0, on_grid=on_grid, sign=sign), load_backend(backend.name)
    problem = Problem.draw(rng, shape, 5, values="complex", sign=sign)
    problem.indices -= np.array(shape) // 2
    points, norm = Points(patterns_for(options, rng), options, loaded), np.linalg.norm(problem.values)
    if on_grid:  # in whole numbers, so that the phases are exact
        steps = points.host_cells.astype(object)[:, None] * problem.indices.astype(object) % shape
        samples = np.exp(sign * 2j * np.pi * (steps / shape).sum(-1).astype(float)) @ problem.values
    else:
        samples = problem.exact(on_host(points.coordinates(0, points.count)))
    samples[place := int(rng.integers(points.count))] += 1

    reading = Reading(points, backend.put(samples[None]), np.ones(1))
    misfit = Misfit.pooled(*reading.misfits(backend.put(problem.indices), backend.put(problem.values), norm))
    tolerance = KERNEL.MODEL_PRECISION + (0 if on_grid else 1e-15 * max(shape))
    assert (misfit.samples, misfit.place) == (points.count, place)
    assert misfit.worst == pytest.approx(1, abs=1e-5 + 10 * tolerance)

    samples[place] -= 1
    reading = Reading(points, backend.put(samples[None]), np.ones(1))
    spots, others = reading.misfits(backend.put(problem.indices), backend.put(problem.values), norm)
    assert spots.worst < 1e-12 * norm and others.worst < tolerance * norm
