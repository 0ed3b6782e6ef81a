"""cuBLAS's matrix products and Thrust's sorts, by NumPy."""

import ctypes
from types import SimpleNamespace

import numpy as np

from .calls import Int, answer, array_at, handles, lock, new_handle, write
from .streams import cudaStreamSynchronize, submit

# By cudaDataType.
_DTYPES = {0: "f", 1: "d", 4: "F", 5: "D"}
_PLAIN, _TRANSPOSED, _ADJOINT = range(3)
_HOST_POINTERS = 0


@answer()
def cublasCreate_v2(handle):
    new_handle(handle, SimpleNamespace(stream=0))


@answer()
def cublasDestroy_v2(handle):
    del handles[handle]


@answer()
def cublasSetStream_v2(handle, stream):
    handles[handle].stream = stream


@answer("cublasGetPointerMode_v2")
def cublasGetMathMode(handle, mode):
    write(mode, 0, Int)


@answer()
def cublasSetMathMode():
    """No mode loses any precision here."""


@answer()
def cublasSetPointerMode_v2(handle, mode: Int):
    if mode != _HOST_POINTERS:
        raise NotImplementedError("the simulated cuBLAS takes its scalars only from the host")


def _matrices(address, shape, dtype, pitch, distance, form):
    """A function that reads a stack of them, each in Fortran's order and then put in this form."""
    view = array_at(address, shape, dtype, (distance, 1, pitch) if form == _PLAIN else (distance, pitch, 1))
    return view.conj if form == _ADJOINT else lambda: view


@answer()
def cublasGemmStridedBatchedEx(
    handle,
    a_form: Int,
    b_form: Int,
    rows: Int,
    columns: Int,
    inner: Int,
    alpha,
    a,
    a_type: Int,
    a_pitch: Int,
    a_distance,
    b,
    b_type: Int,
    b_pitch: Int,
    b_distance,
    beta,
    c,
    c_type: Int,
    c_pitch: Int,
    c_distance,
    count: Int,
):
    dtype = _DTYPES[c_type]
    factor, kept = (np.frombuffer(ctypes.string_at(each, np.dtype(dtype).itemsize), dtype)[0] for each in (alpha, beta))
    left = _matrices(a, (count, rows, inner), _DTYPES[a_type], a_pitch, a_distance, a_form)
    right = _matrices(b, (count, inner, columns), _DTYPES[b_type], b_pitch, b_distance, b_form)
    result = _matrices(c, (count, rows, columns), dtype, c_pitch, c_distance, _PLAIN)()

    @np.errstate(all="ignore")
    def run():
        result[...] = factor * (left() @ right()) + (kept * result if kept else 0)

    submit(handles[handle].stream, "products", run)


@answer()
def cublasGemmEx(
    handle,
    a_form: Int,
    b_form: Int,
    rows: Int,
    columns: Int,
    inner: Int,
    alpha,
    a,
    a_type: Int,
    a_pitch: Int,
    b,
    b_type: Int,
    b_pitch: Int,
    beta,
    c,
    c_type: Int,
    c_pitch: Int,
):
    left, right, result = (a, a_type, a_pitch, 0), (b, b_type, b_pitch, 0), (c, c_type, c_pitch, 0)
    cublasGemmStridedBatchedEx(handle, a_form, b_form, rows, columns, inner, alpha, *left, *right, beta, *result, 1)


def replace_thrust(cupy):
    """The wheel has Thrust's kernels only as machine code, beside a runtime of their own. Each of its sorts waits."""

    def sort_on_the_stream(work):
        stream = cupy.cuda.get_current_stream().ptr
        with lock:
            submit(stream, "sorts", work)
            cudaStreamSynchronize(stream)

    def sort(dtype, data, keys, shape):
        sort_on_the_stream(lambda: array_at(data, shape, dtype).sort(kind="stable"))

    def argsort(dtype, order, data, keys, shape):
        target, values = array_at(order, shape, np.int64), array_at(data, shape, dtype)
        sort_on_the_stream(lambda: np.copyto(target, values.argsort(kind="stable")))

    def lexsort(dtype, order, keys, key_count, count):
        if count:
            target, values = array_at(order, (count,), np.int64), array_at(keys, (key_count, count), dtype)
            sort_on_the_stream(lambda: np.copyto(target, np.lexsort(values)))

    vars(cupy.cuda.thrust).update(sort=sort, argsort=argsort, lexsort=lexsort)
