"""The full check, which sees every element."""

import math

import numpy as np
import pytest
from checks import assert_matches
from defects import Watched, broken_promises
from problems import Problem

import smfft_gpu as sm
from smfft_gpu._backends import load_backend
from smfft_gpu._judge.findings import Findings
from smfft_gpu._judge.precision import Precision
from smfft_gpu._judge.proposals import Proposals
from smfft_gpu._judge.scan import scan
from smfft_gpu._options import check_options
from smfft_gpu._sampling.tiling import slab_size, tile
from smfft_gpu._sources import StoredSource
from smfft_gpu._terms.lists import IndexedLists


def test_full_verification_sees_a_glitch(backend, rng):
    problem = Problem.draw(rng, (512, 512), 5)
    array = problem.array()
    spectrum = sm.recover(backend.put(array), sparsity=5, verify="full", rng=0)
    assert problem.error(spectrum) < 1e-10 and spectrum.method == "sparse" and spectrum.samples_used > array.size
    array[301, 77] += 0.5
    assert len(sm.ifftn(backend.put(array), verify="sampled", rng=0)) == 5
    with pytest.warns(sm.NotSparseWarning):
        assert_matches(sm.ifftn(backend.put(array), verify="full", rng=0), np.fft.ifftn(array))
    array[301, 77] = np.nan
    with pytest.raises(ValueError, match="NaN"):
        sm.ifftn(backend.put(array), verify="full", rng=0)


def test_full_verification_allows_for_noise(backend, rng):
    problem = Problem.draw(rng, (2**19,), 8, noise=0.5)
    spectrum = sm.recover(backend.put(problem.array()), sparsity=8, noise=0.5, verify="full", rng=rng)
    assert problem.error(spectrum) < 0.05 and spectrum.method == "sparse"


def scanned(backend, array, indices, values):
    options = check_options(array.shape, None, 1.0, on_grid=True)
    findings = Findings.blank(1, options, Precision.of(options, 0), load_backend(backend.name))
    proposals = Proposals(IndexedLists.of_one(backend.put(indices), backend.put(values)), findings)
    scan(StoredSource([array]), proposals, np.arange(1), None, seed=1)
    return findings.of(0)[0].scan


LAYOUTS = {
    "C": lambda a: a,
    "Fortran": np.asfortranarray,
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "padded rows": lambda a: np.concatenate([a, a], axis=-1)[..., : a.shape[-1]],
    "big-endian": lambda a: a.astype(">c16"),
    "long double": lambda a: a.astype("G"),
    "lazy": Watched,
}


@pytest.mark.parametrize("shape", [(5003,), (2**13,), (70, 131), (3, 2, 1500), (1500, 1, 3), (2,) * 13, (5,)])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_scan_measures_the_residual_wherever_it_lies(backend, rng, shape, layout):
    problem = Problem.draw(rng, shape, 300, values="complex")

    def misfit_of(array):
        return scanned(backend, LAYOUTS[layout](array), problem.indices, problem.values)

    array = problem.array()
    assert misfit_of(array).worst < 2e-13 * np.linalg.norm(problem.values)
    for place in 0, array.size - 1, rng.integers(array.size):
        glitched = array.copy()
        glitched.flat[place] += 1
        assert 0.2 < misfit_of(glitched).rms * math.sqrt(array.size) < 4


@pytest.mark.parametrize("dtype", ["c8", "f4"])
@pytest.mark.parametrize("scale", [1, 1e37, 1e-37])
def test_single_precision_with_many_zeros_and_at_any_scale(backend, dtype, scale):
    array = (scale * (np.arange(6000) % 40 == 0)).astype(dtype)
    terms = np.arange(0, 6000, 150)[:, None], np.full(40, float(array[0].real) / 40 + 0j)
    assert scanned(backend, backend.put(array), *terms).worst < 1e-7 * scale


@pytest.mark.parametrize("shape", [(1_000_003,), (1025, 513), (3, 100_001), (100_001, 3), (7,) * 7])
@pytest.mark.parametrize("order", ["C", "F"])
def test_the_tiles_cover_every_element(shape, order):
    met = np.zeros(shape, bool, order)
    tiling = tile(shape, met.strides, slab_size(met.size))
    within = (tiling.runs.cells[:, None] + tiling.steps.cells).reshape(-1, len(shape))
    for corner in tiling.slabs.cells:
        met[tuple((corner + within).T)] = True
    assert met.all() and len(within) * len(tiling.slabs.cells) < 1.3 * met.size


@pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
@pytest.mark.parametrize("length", [1, 10, 300])
def test_a_burst_in_noise_that_just_matters_is_caught(rng, length):
    quiet = Problem.draw(rng, (2**19,), 3, values="complex", noise=0.1).array()
    for seed in range(10):
        array, first = quiet.copy(), rng.integers(len(quiet) - length)
        before = sm.fftn(quiet, 3, noise=0.1, rng=seed)
        array[first : first + length] += 1.05 * before.threshold / length * np.exp(1j * seed * np.arange(length))
        assert before.method == "sparse" and not broken_promises(array, sm.fftn(array, 3, noise=0.1, rng=seed))


@pytest.mark.parametrize("value", [np.nan, np.inf, complex(0, -np.inf)])
def test_an_unread_element_that_is_not_finite(backend, rng, value):
    array = Problem.draw(rng, (2**18,), 3).array()
    array[123_457] = value
    assert len(sm.recover(backend.put(array), sparsity=3, verify="sampled", rng=0)) == 3
    with pytest.raises(ValueError, match="NaN or infinity"):
        sm.recover(backend.put(array), sparsity=3, rng=0)


def test_without_a_dense_fft_the_threshold_covers_a_glitch(backend, rng):
    array = Problem.draw(rng, (2**18,), 3).array()
    array[123_457:123_460] *= -1
    with pytest.warns(sm.NotSparseWarning, match="scan of every element.*threshold was raised"):
        spectrum = sm.fftn(backend.put(array), 3, verify="full", max_samples=10**5, rng=0)
    assert (len(spectrum), spectrum.verified) == (3, "full") and not broken_promises(array, spectrum)


def test_which_sources_are_scanned_by_default(rng, tmp_path):
    array = Problem.draw(rng, (2**20,), 3).array()
    np.save(tmp_path / "a.npy", array)
    mapped, lazy = np.load(tmp_path / "a.npy", mmap_mode="r"), Watched(array)
    for source in array, array[::-1], mapped.copy():
        spectrum = sm.ifftn(source, 3, rng=0)
        assert spectrum.verified == "full" and spectrum.samples_used < array.size / 100 and "'full'" in repr(spectrum)
    for spectrum in [
        *(sm.ifftn(source, 3, rng=0) for source in (mapped, mapped[::2], lazy, sm.ArraySampler(array))),
        sm.ifftn(np.broadcast_to(array[:4], (2**30, 4)), rng=0),
        sm.ifftn(array, 3, max_samples=10**6, rng=0),
        sm.Plan(array.shape, 3, on_grid=True, rng=0)(array),
        sm.recover(sm.host_sampler(lambda x: np.ones(len(x))), 8, rng=0),
    ]:
        assert (spectrum.verified, spectrum.method) == ("sampled", "sparse")
    assert lazy.read.mean() < 0.01
    assert sm.ifftn(lazy, 3, verify="full", rng=0).samples_used > array.size and lazy.read.all()


@pytest.mark.filterwarnings("ignore::smfft_gpu.NotSparseWarning")
@pytest.mark.parametrize("listed", [False, True])
def test_each_array_of_a_batch_meets_its_own_terms(backend, rng, listed):
    problems = [Problem.draw(rng, (2**18,), count, values="complex") for count in (3, 300, 40, 5, 1)]
    arrays = np.stack([problem.array() for problem in problems])
    arrays[2, 123_457] += 1
    arrays[3, 123_457] = np.nan
    plan = sm.Plan(2**18, 300, on_grid=True, nonnegative=False, verify="full", rng=rng)
    with pytest.raises(sm.RecoveryError, match=r"1 of 5.*NaN") as caught:
        plan.recover_many(list(map(backend.put, arrays)) if listed else backend.put(arrays))
    spectra = caught.value.partial
    assert [each and each.method for each in spectra] == ["sparse", "sparse", "dense", None, "sparse"]
    assert all(problems[at].error(spectra[at]) < 1e-10 and spectra[at].verified == "full" for at in (0, 1, 4))
    assert abs(spectra[2].to_host().todense() - np.fft.ifft(arrays[2])).max() <= spectra[2].threshold
