"""Files of arrays: NumPy's, MATLAB's, netCDF, HDF5 and Zarr."""

from __future__ import annotations

import json
import warnings
from argparse import Namespace
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import require
from .conventions import coordinates_of, on_its_clock, text_in, unpacked
from .recording import Choice, Recording, pick_from_array, warn
from .views import View

_PICKLED = "it holds pickled objects, which are never loaded: save a numeric array"
# A single number under one of these names, in any case, is the sample rate. The likeliest come first.
_RATE_NAMES = ("sample_rate", "samplerate", "sampling_rate", "fs", "sr", "rate")
_Read = Callable[[Any], Any]
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf")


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


def _rate_beside(name: str, arrays: Mapping[str, Any], arguments: Namespace) -> Any:
    wanted = [f"{name.rpartition('/')[0]}/{own}".lower().lstrip("/") for own in _RATE_NAMES]
    beside = [other for own in wanted for other, each in arrays.items() if other.lower() == own and each.size == 1]
    rates = {other: np.ravel(arrays[other][...])[0] for other in beside if arrays[other].dtype.kind in "biufc"}
    if len(set(rates.values())) > 1 and not arguments.rate:
        named = " or ".join(f"{other} = {rate:g}" for other, rate in rates.items())
        warn(f"its rate may be {named}. The first is taken: --rate gives another")
    return next(iter(rates.values()), None)


def _chosen(arrays: Mapping[str, Any], arguments: Namespace, axes: Collection[str] = ()) -> str:
    """The name of the signal. Arrays that are `axes` or errors are taken only by name."""
    are_numbers = {name: each.dtype.kind in "biufc" or each.dtype.names for name, each in arrays.items()}
    numeric = [name for name, each in arrays.items() if are_numbers[name] and each.size > 1]
    signals = [name for name in numeric if name not in axes and name != arguments.errors] or numeric
    if arguments.errors and arguments.errors not in numeric:
        raise Choice(f"--errors must name one of its arrays: {', '.join(numeric)}")
    name = (arguments.dataset or (signals[0] if len(signals) == 1 else "")).strip("/")
    if name not in arrays or not arrays[name].shape:
        raise Choice(f"pick one of its arrays with --dataset: {', '.join(signals)}" if signals else "it holds no array")
    if arrays[arguments.errors or name].shape != arrays[name].shape:
        raise Choice(f"--errors must name an array of the same shape as {name}")
    return name


def _recording(arrays: Mapping[str, Any], name: str, path: Path, arguments: Namespace, read: _Read) -> Recording:
    errors = pick_from_array(np.asarray(read(arrays[arguments.errors])[...]), arguments) if arguments.errors else None
    rate = _rate_beside(name, arrays, arguments)
    return Recording(pick_from_array(read(arrays[name]), arguments), rate, (path,), errors=errors)


def read_npz(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    archive, arrays = resources.enter_context(np.lib.npyio.NpzFile(path.open("rb"), own_fid=True)), {}
    for name in archive.files:
        is_wanted = name in (arguments.dataset, arguments.errors) or name.lower() in _RATE_NAMES
        if is_wanted or arguments.dataset not in archive.files:
            with suppress(ValueError):  # pickled objects are passed over
                arrays[name] = np.asarray(archive[name])
    if archive.files and not arrays:
        raise Choice(_PICKLED)
    return _recording(arrays, _chosen(arrays, arguments), path, arguments, np.asarray)


def _from_matlab_hdf5(stored: Any) -> np.ndarray:
    """Version 7.3 has the axes reversed, and complex numbers as records."""
    array = stored[...].T.squeeze()
    return array["real"] + 1j * array["imag"] if array.dtype.names else array


def read_mat(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    from scipy.io import matlab

    if matlab.matfile_version(str(path), appendmat=False)[0] < 2:
        variables = matlab.loadmat(str(path), appendmat=False, simplify_cells=True)
        arrays = _arrays_in({name: each for name, each in variables.items() if name[:2] != "__"})
        return _recording(arrays, _chosen(arrays, arguments), path, arguments, np.asarray)
    members = resources.enter_context(require("h5py", "hdf5").File(path, "r")).items()
    own = {name: each for name, each in members if name[0] != "#" and each.attrs.get("MATLAB_class") != b"char"}
    return _recording(arrays := _arrays_in(own), _chosen(arrays, arguments), path, arguments, _from_matlab_hdf5)


def _from_container(root: Any, path: Path, arguments: Namespace, is_netcdf: bool = False) -> Recording:
    if hasattr(root, "dtype") and arguments.dataset:
        warn("it is one array, so --dataset is ignored")
    arrays = {(arguments.dataset or "").strip("/"): root} if hasattr(root, "dtype") else _arrays_in(root)
    axes = {name for each in arrays.values() for name in (*coordinates_of(each), text_in(each, "bounds"))}
    name = _chosen(arrays, arguments, axes)
    recording = _recording(arrays, name, path, arguments, partial(unpacked, is_netcdf=is_netcdf))
    recording = recording._replace(rate=arguments.rate or arrays[name].attrs.get("sample_rate", recording.rate))
    clocks = [arrays[axis] for axis in coordinates_of(arrays[name])[:1] if axis in arrays and axis != name]
    return on_its_clock(recording, clocks[0], arguments.takes_times) if clocks else recording


def read_hdf5(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    root = resources.enter_context(require("h5py", "hdf5").File(path, "r"))
    is_netcdf = path.suffix.lower() in NETCDF_SUFFIXES or "_NCProperties" in root.attrs
    return _from_container(root, path, arguments, is_netcdf)


def read_netcdf(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    from scipy.io import netcdf_file

    with warnings.catch_warnings(), netcdf_file(path) as file:
        warnings.simplefilter("ignore", RuntimeWarning)  # the variables keep its memory map open, as they are meant to
        variables: dict[str, Any] = {}
        for name, each in file.variables.items():
            variables[name] = View(each.data, each.shape, each.data.__getitem__)
            variables[name].attrs = vars(each) | {"_ARRAY_DIMENSIONS": each.dimensions}  # as Zarr has them
    return _from_container(variables, path, arguments, is_netcdf=True)


def read_zarr(path: Path, arguments: Namespace, resources: ExitStack) -> Recording:
    # Zarr 2 lets a store name a codec that unpickles its chunks.
    for description in path.rglob(".zarray"):
        metadata = json.loads(description.read_bytes())
        codecs = [metadata.get("compressor"), *(metadata.get("filters") or [])]
        if any(codec and "pickle" in codec["id"] for codec in codecs):
            raise Choice(_PICKLED)
    return _from_container(require("zarr", "zarr").open(str(path.absolute()), mode="r"), path, arguments)
