"""What one signal may still spend: samples, memory and, for a stored array, time beside a dense FFT."""

from __future__ import annotations

from . import _heuristics as tuning
from ._backends import Backend
from ._heuristics import Effort
from ._sources import Source, StoredSource
from ._stages.dense import dense_bytes
from ._workspace import Workspace

_ALWAYS_FITS = 2**22


class Budget:
    def __init__(self, workspace: Workspace, backend: Backend, source: Source) -> None:
        self.workspace, self.backend, self.source = workspace, backend, source
        self.cost = 0.0

    def charge(self, effort: Effort, rounds: int) -> None:
        samples = self.workspace.sample_count(effort)
        self.cost += tuning.attempt_cost(effort, samples) + (rounds - 1) * tuning.round_cost(samples)

    def allows_dense(self) -> bool:
        options = self.workspace.options
        return (
            isinstance(self.source, StoredSource)
            and (not options.max_samples or self.source.used + options.size <= options.max_samples)
            and (options.size <= _ALWAYS_FITS or dense_bytes(options) <= self.backend.free_bytes())
        )

    def allows(self, effort: Effort, promising: bool) -> bool:
        """A `promising` effort follows signs of a sparse spectrum, and earns more patience."""
        workspace = self.workspace
        dense_cost = tuning.dense_cost(workspace.options.size)
        # Even laying out a very large attempt takes time.
        if tuning.attempt_cost(effort._replace(method="phase"), effort.capacity) > dense_cost and self.allows_dense():
            return False
        samples = workspace.sample_count(effort)
        if self.source.used + samples > workspace.max_samples or not workspace.fits_in_memory(effort, self.backend):
            return False
        cost, patience = tuning.attempt_cost(effort, samples), tuning.PATIENCE * dense_cost
        if promising:
            first = tuning.attempt_cost(workspace.first_effort, workspace.sample_count(workspace.first_effort))
            patience = max(patience, tuning.PROMISING_ATTEMPTS * first)
        return (cost < dense_cost and self.cost + cost <= patience) or not self.allows_dense()
