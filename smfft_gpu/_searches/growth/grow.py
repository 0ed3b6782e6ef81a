"""A round of growth: the listed terms' neighbours, and what the probes read, compete with them for the list."""

from __future__ import annotations

from typing import NamedTuple

from ..._backends import Array, Step, clear
from ..._fit.bins import MOMENTS, Bins, LatticeBins
from ..._fit.samples import Samples
from ..._judge.precision import Precision
from ..._loop.layout import Search
from ..._options import Options
from ..._sampling.indices import keys_of
from ..._sampling.lattices import Lattices
from ..._terms.table import Terms
from ..peeling.peel import Peeler
from .moves import Neighbours

# The powers of a real function's mirrored terms agree to this, so the end of the list does not fall between them.
_TIE = 1 + 1e-5


def _listed(terms: Terms) -> tuple[Array, Array]:
    count = int(terms.tally[0])
    return terms.indices[0, :count], terms.values[0, :count]


def _list_the_largest(terms: Terms, offers: list[tuple[Array, Array]]) -> None:
    """Of an index that is offered more than once, the first value counts."""
    xp = terms.backend.xp
    indices, values = (xp.concatenate(parts) for parts in zip(*offers, strict=True))
    distinct = xp.unique(keys_of(indices), return_index=True)[1]
    indices, values = indices[distinct], values[distinct]
    level = xp.zeros(1)
    if len(values) > terms.capacity:
        level[0] = _TIE * xp.sort(abs(values))[-terms.capacity - 1] ** 2
    if len(values):
        terms.backend.record([*terms.clearing, terms.bind_listing(indices[None], values[None], level)])()


class Grower(NamedTuple):
    """For one signal. Its own `pattern` is that of the probes, which take `noise` as the error of a sample."""

    pattern: Lattices | None
    fitted: Lattices
    noise: float
    options: Options

    def _probing(self, probes: Lattices, bins: Bins) -> tuple[list[Step], Terms]:
        """Steps that peel the probes' samples less the listed terms; and what they find."""
        backend, first = bins.terms.backend, self.fitted.sample_count
        found = Terms(self.options.shape, backend, 1, sum(each.bins for each in probes.members))
        samples = Samples(bins.samples.values[:, first : first + probes.sample_count], bins.samples.peaks)
        moments = backend.xp.zeros((2, 1, len(probes.members), MOMENTS))
        own = LatticeBins(probes, samples, found, moments)
        peeler = Peeler(probes, self.noise, Precision.of(self.options, 0, computed=True).coarse)
        peel, _ = peeler.bind_peeling(own.matrix, samples, found)
        subtract = probes.bind_deposit(bins.terms, own.residual, -1.0)
        return ["peel", clear(moments), *found.clearing, *own.observing, subtract, peel], found

    def bind(self, bins: Bins) -> Search:
        terms, lattices = bins.terms, bins.lattices
        assert lattices and terms.batch == 1
        neighbours = Neighbours(self.fitted, lattices, terms.backend, self.options)
        probing, peeled = self._probing(self.pattern, bins) if self.pattern else ([], None)

        def grow() -> None:
            listed = _listed(terms)
            _list_the_largest(terms, [listed, *([_listed(peeled)] if peeled else []), *neighbours(*listed)])

        steps = [*probing, "grow", clear(lattices.moments[1]), lattices.measure_residual, grow]
        return Search(lambda subtract: list(steps), notes=lambda row: abs(bins.residual[row]))
