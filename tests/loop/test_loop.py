"""The loop, with searches of its own."""

import dataclasses
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from problems import Problem

import smfft_gpu as sm
from smfft_gpu._loop.laying import FreshAttempt
from smfft_gpu._loop.layout import Search
from smfft_gpu._sampling.geometry import lattice_views
from smfft_gpu._searches import table


@pytest.mark.parametrize(
    "hints",
    [
        {"sparsity": 0},
        {"sparsity": 400},
        {"noise": 0},
        {"noise": 1e-9},
        {"noise": 50, "sparsity": 2},
        {"min_amplitude": 1e3},
        {"min_amplitude": 0.004},
        {"dynamic_range": 1},
    ],
    ids=str,
)
def test_a_wrong_hint_costs_only_time(backend, rng, hints):
    problem = Problem.draw(rng, (300, 300), 60, noise=0.01)
    spectrum = sm.recover(problem, (300, 300), rng=rng, **hints)
    assert problem.error(spectrum) < 1e-3
    assert spectrum.noise == pytest.approx(0.01, rel=0.3)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Guess(FreshAttempt):
    """A search that proposes the same indices whatever the signal."""

    indices: tuple
    stream = 99

    def search_samples(self, options):
        return 2

    def lay_out_search(self, options, rng):
        def bind(bins):
            def propose():
                bins.terms.indices[0, : len(self.indices), 0] = self.indices
                bins.terms.tally[0] = len(self.indices)

            return Search(lambda subtract: [propose])

        return SimpleNamespace(pattern=lattice_views(rng, 1, [2]), bind=bind)


@pytest.mark.parametrize(("guess", "is_right"), [((7, 500, 33), True), ((7, 501), False)])
def test_a_new_search_joins_through_the_table_and_meets_the_same_judge(monkeypatch, rng, guess, is_right):
    row = table.SearchRow(lambda case: Guess(capacity=8, indices=guess), table.SAMPLERS, table.START)
    monkeypatch.setattr(table, "SEARCHES", [row, *table.SEARCHES])
    problem = Problem((1000,), np.array([[7], [500]]), np.array([1.0, 2.0]), rng)
    spectrum = sm.recover(problem, 1000, max_samples=10**5, backend="numpy", rng=rng)
    assert problem.error(spectrum) < 1e-10
    assert (spectrum.samples_used < 800) == is_right


def test_the_loop_and_the_judge_know_no_search():
    package = Path(sm.__file__).parent
    for path in [*package.glob("_judge/*.py"), *package.glob("_fit/*.py"), package / "_loop" / "loop.py"]:
        assert not re.findall(r"ladder|prony|survey|_searches", path.read_text().lower()), path
