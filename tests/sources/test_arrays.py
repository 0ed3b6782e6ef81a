"""Arrays of other libraries, and arrays that load on demand."""

from collections import Counter

import dask.array
import numpy as np
import pytest
import xarray
import zarr
from optional import h5py
from problems import Problem, VirtualArray, on_host

import smfft_gpu as sm

SHAPE, CHUNKS = (512, 512), (128, 200)


@pytest.fixture
def problem(rng):
    return Problem.draw(rng, SHAPE, 10)


def test_array_sampler(backend, problem):
    array = problem.array()
    sampler = sm.ArraySampler(backend.put(array))
    assert problem.error(sm.recover(sampler)) < 1e-10
    assert on_host(sampler(backend.put(np.array([[0.5, 3 / 512]])))) == [array[256, 3]]
    with pytest.raises(ValueError, match="only at points"):
        sampler(np.array([[0.3, 0.3]]))


@pytest.fixture(params=["memmap", "hdf5", "chunked hdf5", "zarr", "dask"])
def on_disk(request, problem, tmp_path):
    array = problem.array()
    with h5py.File(tmp_path / "a.h5", "w") as file:
        np.save(tmp_path / "a.npy", array)
        yield {
            "memmap": lambda: np.load(tmp_path / "a.npy", mmap_mode="r"),
            "hdf5": lambda: file.create_dataset("a", data=array),
            "chunked hdf5": lambda: file.create_dataset("a", data=array, chunks=CHUNKS, compression="gzip"),
            "zarr": lambda: zarr.array(array, chunks=CHUNKS, store=str(tmp_path / "a.zarr")),
            "dask": lambda: dask.array.from_array(array, chunks=CHUNKS),
        }[request.param]()


def test_arrays_on_disk(backend, on_disk, problem):
    spectrum = sm.recover(on_disk, sparsity=10, rng=0)
    assert problem.error(spectrum) < 1e-10 and spectrum.samples_used < 512**2 / 20


def test_whole_passes_over_arrays_on_disk(on_disk, problem):
    assert problem.error(sm.recover(on_disk, verify="full", rng=0)) < 1e-10
    dense = sm.recover(on_disk, sparsity=10**5)
    assert dense.method == "dense" and problem.error(dense) < 1e-10
    assert len(sm.find_tones(on_disk, rng=0)) == 10


@pytest.mark.parametrize("through_dask", [False, True])
def test_each_chunk_is_read_once(problem, through_dask):
    array, reads = problem.array(), Counter()

    class Chunked:
        shape, dtype, chunks, ndim = SHAPE, array.dtype, CHUNKS, 2

        def __getitem__(self, key):
            first, last = (tuple((getattr(part, end) or 0) for part in key) for end in ("start", "stop"))
            if array[key].size:
                assert np.array_equal(np.floor_divide(first, CHUNKS), (np.array(last) - 1) // CHUNKS)
                reads[tuple(np.floor_divide(first, CHUNKS))] += 1
            return array[key]

    source = dask.array.from_array(Chunked(), chunks=CHUNKS, name=False, fancy=False) if through_dask else Chunked()
    assert problem.error(sm.recover(source, sparsity=10, rng=0)) < 1e-10
    assert set(reads.values()) == {1}


def test_a_labelled_array_in_memory_is_checked_in_full(rng):
    array = Problem.draw(rng, SHAPE, 10).array()
    assert sm.ifftn(xarray.DataArray(array), 10).verified == "full"
    assert sm.ifftn(xarray.DataArray(dask.array.from_array(array)), 10).verified == "sampled"


def test_a_zarr_array_with_too_many_chunks_to_number():
    array = zarr.full((2**22,) * 3, 2.0, chunks=(4,) * 3)
    cells = np.array([[2**22 - 1, 5, 2**21], [0, 0, 0], [2**22 - 2, 6, 2**21]])
    array[tuple(cells[0].tolist())] = 7
    assert sm.ArraySampler(array)(cells / 2**22).tolist() == [7, 2, 2]


def test_a_norm_that_overflows_is_refused(rng):
    problem = Problem.draw(rng, (3,) * 700, 1)
    with pytest.raises(ValueError, match="norm='forward'"):
        sm.fftn(VirtualArray(problem))
