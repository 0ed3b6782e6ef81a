"""An attempt at growth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._backends import Backend, host_backend_for
from ..._judge.sizes import draw_fewest_spots, draw_lasting_spots, lasting_spot_count
from ..._loop.layout import Layout
from ..._loop.sampled import SampledAttempt
from ..._loop.workspace import Workspace
from ..._options import Options
from ..._sampling.lattices import Lattice, Lattices
from .grow import Grower
from .moves import moves_from_terms

_STREAM, _PROBE_STREAM, _SPOT_STREAM = 5, 6, 7
# Peak memory: as for peeling; and a score.
_BYTES_PER_SAMPLE, _BYTES_PER_MATRIX_ENTRY, _BYTES_PER_MOVE = 100, 32, 16


@dataclass(frozen=True, kw_only=True)
class Growth(SampledAttempt):
    """
    Attributes:
        lattices, held_out: Those that are fitted, and the check view. None has shifts.
        probes: Lattices with shifts, on which the residual is peeled.
        noise: The RMS of the part of the residual that the probes are not to read.
        peaks, stalls: The power of the residual's peaks when the last probe was added, relative to the signal's; and
            how many probes before that one, in a row, left it about as it was.
    """

    lattices: tuple[Lattice, ...]
    held_out: Lattice
    probes: tuple[Lattice, ...] = ()
    noise: float = 0
    peaks: float = 0
    stalls: int = 0

    fitted = recurs = False
    is_a_long_shot = True

    @property
    def fitted_samples(self) -> int:
        return sum(each.bins for each in self.lattices)

    @property
    def probe_samples(self) -> int:
        return sum(each.sample_count for each in self.probes)

    def backend_for(self, options: Options, backend: Backend) -> Backend:
        """An attempt takes a GPU hundreds of launches and a new FFT plan or two, however small it is. An
        approximation's terms are ranked on the host in any case.
        """
        return host_backend_for(backend) if options.goal and self.fitted_samples < backend.least_grown else backend

    def search_samples(self, options: Options) -> float:
        return self.fitted_samples + self.probe_samples

    def views_wanted(self, options: Options) -> tuple[int, int, float]:
        return 0, 1, self.held_out.bins

    def rough_samples(self, workspace: Workspace) -> float:
        options = workspace.options
        return self.search_samples(options) + self.held_out.bins + lasting_spot_count(options, self.fitted_samples)

    def search_bytes(self, options: Options) -> float:
        per_term = _BYTES_PER_MATRIX_ENTRY * len(self.lattices) + _BYTES_PER_MOVE * len(moves_from_terms(options))
        return _BYTES_PER_SAMPLE * self.search_samples(options) + per_term * self.capacity

    def lay_out(self, options: Options, seed: int) -> Layout:
        fitted, check = Lattices.draw((*self.lattices, self.held_out), (seed, _STREAM)).without_last()
        probes = Lattices.draw(self.probes, (seed, _PROBE_STREAM)) if self.probes else None
        if options.goal:
            spots = draw_lasting_spots((seed, _SPOT_STREAM), options, self.fitted_samples)
        else:
            spots = draw_fewest_spots(np.random.default_rng([seed, _SPOT_STREAM]), options)
        search = Grower(probes, fitted, self.noise, options)
        return Layout(search, check, 0, spots, self.capacity, neumann=False, fitted_lattices=fitted)
