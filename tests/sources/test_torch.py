"""Tensors in and out. PyTorch's CPU build cannot hold a GPU's, so there a consumer of DLPack stands for it."""

import pickle
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from problems import Problem, on_host

import smfft_gpu as sm
from smfft_gpu._core import arrays

torch = pytest.importorskip("torch")

SHAPE = (512, 512)
COSINES = np.cos(2 * np.pi * np.outer(np.arange(4096), [64, 1001]) / 4096) @ [1, 0.5]


def test_tensors_are_read_in_place(backend, rng):
    problem = Problem.draw(rng, SHAPE, 10)
    tensor = torch.from_numpy(problem.array().T.copy()).T
    assert arrays.as_array(tensor).ctypes.data == tensor.data_ptr()
    assert problem.error(sm.recover(tensor)) < 1e-10
    assert problem.error(sm.recover(tensor.conj(), sign=1)) < 1e-10
    assert problem.error(sm.recover(lambda x: torch.from_numpy(problem(on_host(x))), SHAPE)) < 1e-10


def test_a_gradient_is_dropped_with_one_warning():
    tensor = torch.ones(8, requires_grad=True)
    arrays._warn_once_of_gradients.cache_clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with torch.no_grad():
            sm.fft(tensor)
        assert not caught
        assert [sm.fft(tensor).values.tolist() for _ in range(2)] == [[8], [8]]
    assert [("detached" in str(each.message), each.filename) for each in caught] == [(True, __file__)]


def test_the_rounding_of_bfloat16_is_no_term(backend):
    tensor = torch.from_numpy(COSINES).bfloat16()
    exact = np.fft.rfft(tensor.double().numpy())
    for spectrum in sm.rfft(tensor).to_host(), sm.rfft(tensor.expand(2, 3, -1)).to_host():
        assert set(spectrum.indices[:, -1].tolist()) == {64, 1001}
        assert abs(spectrum.todense() - exact).max() <= spectrum.threshold
    assert np.allclose(4096 * on_host(sm.find_tones(tensor).frequencies)[:, 0], [-1001, -64, 64, 1001], atol=1e-2)


def test_a_sampler_may_answer_in_bfloat16(backend):
    def sampler(x):
        return torch.from_numpy(3 + 2 * np.cos(2 * np.pi * 1234 * on_host(x)[:, 0])).bfloat16()

    spectrum = sm.recover(sampler, 10**6, centered=True, rng=0).to_host()
    assert spectrum.indices.tolist() == [[-1234], [0], [1234]] and spectrum.samples_used < 10_000
    assert abs(spectrum.values - [1, 3, 1]).max() <= spectrum.threshold < 0.03


def test_the_bfloat16_of_numpy_and_cupy(backend):
    array = backend.put(COSINES.astype(pytest.importorskip("ml_dtypes").bfloat16))
    assert sm.rfft(array).to_host().indices.tolist() == [[64], [1001]]


def test_a_spectrum_in_tensors_does_all_that_one_in_arrays_does(tmp_path):
    plain = sm.rfft(np.stack([COSINES, 2 * COSINES]))
    spectrum = plain.to_torch()
    assert (spectrum.indices.dtype, spectrum.values.dtype) == (torch.int64, torch.complex128)
    for read in (
        lambda each: each.coords[1],
        lambda each: each.todense(),
        lambda each: each.frequencies(),
        lambda each: each.largest(1).values,
        lambda each: each.evaluate(torch.tensor([[0.5, 0.25]])),
        lambda each: pickle.loads(pickle.dumps(each)).values,
    ):
        assert torch.equal(read(spectrum), torch.tensor(read(plain)))
    spectrum.save(tmp_path / "a.npz")
    assert repr(plain) == repr(spectrum) == repr(spectrum.to_host()) == repr(sm.load(tmp_path / "a.npz"))
    assert np.array_equal(spectrum, spectrum.to_scipy().toarray()) and spectrum.to_torch() is spectrum
    spectrum.values.zero_()
    assert plain.values.all()


@pytest.mark.parametrize("record", [COSINES, np.zeros(64)], ids=["tones", "none"])
def test_tones_in_tensors(record, tmp_path):
    plain = sm.find_tones(record)
    tones = plain.to_torch()
    for name in "frequencies", "amplitudes", "steady", "levels", "decays":
        assert torch.equal(getattr(tones, name), torch.tensor(getattr(plain, name)))
    tones.save(tmp_path / "a.npz")
    assert repr(plain) == repr(tones) == repr(sm.load(tmp_path / "a.npz"))


def test_the_consumers_stream_follows_the_work_on_a_result(cupy, monkeypatch):
    def from_dlpack(array):
        capsule = array.__dlpack__(stream=consumers.ptr)
        own = SimpleNamespace(__dlpack_device__=array.__dlpack_device__, __dlpack__=lambda **wishes: capsule)
        with consumers:
            return cupy.from_dlpack(own).get()

    consumers = cupy.cuda.Stream(non_blocking=True)
    with cupy.cuda.Stream(non_blocking=True):
        spectrum = sm.rfft(cupy.asarray(COSINES))
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(from_dlpack=from_dlpack))
    assert np.allclose(spectrum.to_torch().values, [2048, 1024])
