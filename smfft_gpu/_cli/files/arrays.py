"""Files of arrays: NumPy's, MATLAB's, HDF5 and Zarr."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import require
from .packing import unpacked
from .recording import Choice, Recording, pick_from_array, warn

_PICKLED = "it holds pickled objects, which are never loaded: save a numeric array"
# A single number under one of these names, in any case, is the sample rate.
_RATE_NAMES = ("fs", "sr", "rate", "sample_rate", "samplerate", "sampling_rate")


def read_npy(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    try:
        array = np.lib.format.open_memmap(path, "r")
    except ValueError as error:
        if "Python objects" in str(error):
            raise Choice(_PICKLED) from error
        raise
    return Recording(pick_from_array(array, arguments), None, (path,))


def _arrays_in(group: Any, prefix: str = "") -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in sorted(group):
        member = group[name]
        if hasattr(member, "dtype"):
            found[prefix + name] = member
        elif hasattr(member, "keys"):
            found |= _arrays_in(member, f"{prefix}{name}/")
        elif isinstance(member, (int, float)):
            found[prefix + name] = np.array(member)
    return found


def _chosen(arrays: Mapping[str, Any], arguments: Namespace) -> tuple[Any, Any]:
    """The signal, and any sample rate beside it."""
    numeric = {name: each for name, each in arrays.items() if each.dtype.kind in "biufc" or each.dtype.names}
    signals = [name for name, each in numeric.items() if each.size > 1]
    name = (arguments.dataset or (signals[0] if len(signals) == 1 else "")).strip("/")
    if name not in arrays or not arrays[name].shape:
        raise Choice(f"pick one of its arrays with --dataset: {', '.join(signals)}" if signals else "it holds no array")
    folder = name.rpartition("/")[0]
    beside = (
        each
        for other, each in numeric.items()
        if other.lower() in (f"{folder}/{own}".lower().lstrip("/") for own in _RATE_NAMES)
    )
    return arrays[name], next((each[...] for each in beside if each.size == 1), None)


def read_npz(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    archive, arrays = resources.enter_context(np.lib.npyio.NpzFile(path.open("rb"), own_fid=True)), {}
    for name in archive.files:
        if arguments.dataset in (None, name) or name.lower() in _RATE_NAMES or arguments.dataset not in archive.files:
            with suppress(ValueError):  # pickled objects are passed over
                arrays[name] = np.asarray(archive[name])
    if archive.files and not arrays:
        raise Choice(_PICKLED)
    array, rate = _chosen(arrays, arguments)
    return Recording(pick_from_array(array, arguments), rate, (path,))


def read_mat(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    from scipy.io import matlab

    if matlab.matfile_version(str(path), appendmat=False)[0] < 2:
        variables = matlab.loadmat(str(path), appendmat=False, simplify_cells=True)
        array, rate = _chosen(
            _arrays_in({name: each for name, each in variables.items() if name[:2] != "__"}), arguments
        )
    else:  # version 7.3 is HDF5, with the axes reversed and complex numbers as records
        root = resources.enter_context(require("h5py", "hdf5").File(path, "r"))
        own = {
            name: each for name, each in root.items() if name[0] != "#" and each.attrs.get("MATLAB_class") != b"char"
        }
        stored, rate = _chosen(_arrays_in(own), arguments)
        array = stored[...].T.squeeze()
        array = array["real"] + 1j * array["imag"] if array.dtype.names else array
    return Recording(pick_from_array(array, arguments), rate, (path,))


def _from_container(root: Any, path: Path, arguments: Namespace) -> Recording:
    if hasattr(root, "dtype") and arguments.dataset:
        warn("it is one array, so --dataset is ignored")
    array, rate = (root, None) if hasattr(root, "dtype") else _chosen(_arrays_in(root), arguments)
    return Recording(pick_from_array(unpacked(array), arguments), array.attrs.get("sample_rate", rate), (path,))


def read_hdf5(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    return _from_container(resources.enter_context(require("h5py", "hdf5").File(path, "r")), path, arguments)


def read_zarr(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    # Zarr 2 lets a store name a codec that unpickles its chunks.
    for description in path.rglob(".zarray"):
        metadata = json.loads(description.read_bytes())
        if any(
            codec and "pickle" in codec["id"]
            for codec in [metadata.get("compressor"), *(metadata.get("filters") or [])]
        ):
            raise Choice(_PICKLED)
    return _from_container(require("zarr", "zarr").open(str(path.absolute()), mode="r"), path, arguments)
