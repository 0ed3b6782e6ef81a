"""The mistake behind terms that lie outside the shape."""

from __future__ import annotations

import numpy as np
from numpy import ndarray

from .._judge.strays import inside
from .._options import Options
from .._results.spectrum import SparseSpectrum

_AXES_SHOWN = 8


def shown(numbers: ndarray) -> str:
    return ", ".join([*map(str, numbers[:_AXES_SHOWN].tolist()), *["..."] * (len(numbers) > _AXES_SHOWN)])


def name_mistake(spectrum: SparseSpectrum, options: Options) -> str:
    """For a spectrum with such a term above its threshold, or whose samples show mirror images."""
    spectrum, shape, centered = spectrum.to_host(), np.array(options.shape), options.centered
    sizes = abs(spectrum.values)
    sure = sizes > max(spectrum.threshold, options.min_amplitude or 0)
    indices, sizes = spectrum.indices[sure], sizes[sure]
    if inside(indices, shape, centered).all():
        return "the samples are real, so the spectrum is symmetric and has negative indices: pass centered=True"
    example = indices[np.argmax(sizes * ~inside(indices, shape, centered))]

    other_centering, other_sign = f"centered={not centered}", f"sign={-options.sign:+d}"
    cures = [
        f"pass {change}"
        for change, sign, centering in ((other_sign, -1, centered), (other_centering, 1, not centered))
        if inside(sign * indices, shape, centering).all()
    ]
    if not cures:
        negative = centered or indices.min() < 0
        needed = np.maximum(-2 * indices.min(0), 2 * indices.max(0) + 1) if negative else indices.max(0) + 1
        wider = f"enlarge shape to at least ({shown(np.maximum(needed, shape))}{',' * (len(shape) == 1)})"
        cures = [f"{wider}, and pass centered=True" if negative and not centered else wider]
    return f"the signal has a term at index [{shown(example)}], which lies outside the grid: {', or '.join(cures)}"
