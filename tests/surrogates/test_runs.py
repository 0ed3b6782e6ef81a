"""How surrogate calls a model, keeps its runs, and treats those from elsewhere."""

import itertools
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import Model

import smfft_gpu as sm
from smfft_gpu._core.box import Box
from smfft_gpu._surrogates import study
from smfft_gpu._surrogates.design import blind_spot

pytestmark = pytest.mark.filterwarnings("error::smfft_gpu.NotSparseWarning")

BOUNDS = [(0, 1), (10, 30)]


def model(x):
    return 1 / (1 + x[:, 0] + x[:, 1] / 100)


class Logged:
    """It spoils its points, and raises once it has been asked for more than `until`."""

    def __init__(self, until=np.inf, error=TimeoutError):
        self.batches, self.until, self.error = [], until, error

    def __call__(self, x):
        if sum(map(len, self.batches)) + len(x) > self.until:
            raise self.error("no answer")
        self.batches.append(x.copy())
        values, x[:] = model(x), np.nan
        return values


@pytest.mark.parametrize("budget", [4, 5, 37])
def test_the_whole_budget_is_spent_in_batches(budget, capsys):
    warnings.filterwarnings("ignore", ".*say little")  # as 4 runs may
    fit = sm.surrogate(logged := Logged(), BOUNDS, max_samples=budget, batch_size=10, progress=True, rng=0)
    x, y = fit.runs
    assert np.array_equal(x, np.concatenate(logged.batches)) and np.array_equal(y, model(x)) and len(x) == budget
    assert len(logged.batches) == -(-budget // 10) and f"{budget}/{budget}" in capsys.readouterr().err
    assert (x >= [0, 10]).all() and (x <= [1, 30]).all() and fit.error > 0


@pytest.mark.parametrize("kind", [TimeoutError, KeyboardInterrupt])
def test_an_exception_keeps_the_runs_and_they_resume(kind):
    with pytest.raises(kind) as caught:
        sm.surrogate(logged := Logged(35, kind), BOUNDS, max_samples=50, rng=0)
    x, y = partial = caught.value.partial
    assert np.array_equal(x, np.concatenate(logged.batches)) and np.array_equal(y, model(x)) and partial.runs[0] is x
    fit = sm.surrogate(Logged(50 - len(x)), BOUNDS, runs=partial, max_samples=50, rng=0)
    assert np.array_equal(fit.runs[0][: len(x)], x) and len(np.unique(fit.runs[0], axis=0)) == 50 and fit.error < 1e-3


@pytest.mark.parametrize("until", [50, 300])
def test_an_exception_on_the_lattices_keeps_the_runs(monkeypatch, until):
    monkeypatch.setattr(study, "_PILOT_RUNS", 16)
    with pytest.raises(ValueError, match=r"^no answer") as caught:
        sm.surrogate(logged := Logged(until, ValueError), BOUNDS, max_samples=5000, rng=0)
    assert np.array_equal(caught.value.partial[0], np.concatenate(logged.batches)) and len(caught.value.__notes__) == 1


def test_an_executor_gives_the_same_fit():
    threads = set()

    def noting(x):
        threads.add(threading.current_thread())
        return model(x)

    with ThreadPoolExecutor(2) as pool:
        spread = sm.surrogate(noting, BOUNDS, max_samples=20, rng=3, executor=pool)
    assert threads and threading.current_thread() not in threads
    assert np.array_equal(spread.coefficients, sm.surrogate(model, BOUNDS, max_samples=20, rng=3).coefficients)


def test_runs_that_end_after_a_failing_one_are_kept():
    calls, started, failed, done = itertools.count(), threading.Event(), threading.Event(), []

    def unlucky(x):
        if next(calls) == 0:
            started.wait(10)
            failed.set()
            raise OSError("the disk is full")
        started.set()
        failed.wait(10)
        done.extend(x.tolist())
        return model(x)

    with ThreadPoolExecutor(2) as pool, pytest.raises(OSError) as caught:
        sm.surrogate(unlucky, BOUNDS, max_samples=40, rng=0, executor=pool)
    assert done and sorted(caught.value.partial[0].tolist()) == sorted(done)


def test_failed_runs_are_counted_in_one_warning(rng):
    marks = itertools.cycle([np.nan, 0, 0, np.inf, 0, 0, 0, 0, 0, 0])
    with pytest.warns(sm.NotSparseWarning, match="^12 of 60 runs failed, with NaN[^.]*.$") as caught:
        fit = sm.surrogate(lambda x: model(x) + [next(marks) for _ in x], BOUNDS, max_samples=60, rng=0)
    x = rng.uniform([0, 10], [1, 30], (100, 2))
    assert len(caught) == 1 and len(fit.runs[1]) == 60 and np.allclose(fit(x), model(x), atol=1e-4)


def test_a_model_that_always_fails_is_not_asked_for_long():
    with pytest.raises(ValueError, match=r"too few good runs: .* at least 4, .* failed with NaN") as caught:
        sm.surrogate(lambda x: np.ma.masked_all(len(x)), BOUNDS, rtol=0.01)
    assert 0 < len(caught.value.partial[0]) < 300


def test_given_runs_are_left_alone_and_repeats_do_not_vouch_for_themselves(rng):
    x = rng.uniform([0, 10], [1, 30], (20, 2))
    once, repeated = (sm.surrogate(None, BOUNDS, runs=(each, model(each))) for each in (x, np.tile(x, (3, 1))))
    assert repeated.error == once.error and len(repeated.runs[0]) == 60 and x.flags.writeable


def one_at_a_time(levels):
    shares = np.full((8, levels, 8), 0.5)
    shares[range(8), :, range(8)] = np.linspace(0, 1, levels)
    return shares.reshape(-1, 8)


def test_runs_that_do_not_cover_the_box_are_told_from_those_that_do(rng):
    cloud = rng.random((200, 8))
    designs = {
        "input 2 between 0 and 0.9": np.where(np.arange(8) == 2, 0.9, cloud),
        "input 0 between 0.49": cloud * [0.5, 1, 1, 1, 1, 1, 1, 1],
        "between 0 and 0.5": one_at_a_time(2),
        "one input at a time": one_at_a_time(10),
        "lines": cloud[:, [0, 1, 2, 3, 4, 5, 6, 0]],
        "clusters": np.tile(cloud[:100], (4, 1)) * 0.99 + rng.uniform(0, 1e-4, (400, 8)),
        "grid": np.indices((8, 8, 8)).reshape(3, -1).T / 7,
    }
    for words, x in designs.items():
        assert words in blind_spot(x, Box([(0, 1)] * x.shape[1]))
    for x in cloud, cloud[:10], cloud[:, :2], cloud[:20, :1], np.indices((20, 20)).reshape(2, -1).T / 19:
        assert blind_spot(x, Box([(0, 1)] * x.shape[1])) is None


def test_such_runs_get_a_warning_and_do_not_meet_rtol():
    product = Model(lambda x: (x - 0.5).prod(1) + 0.1 * x[:, 0], [(0, 1)] * 2)
    x = np.unique(one_at_a_time(17)[:, :2], axis=0)
    with pytest.warns(sm.NotSparseWarning, match="may be far larger"):
        alone = sm.surrogate(None, product.bounds, runs=(x, product.function(x)))
    assert alone.error < 0.1 < product.error(alone)
    assert product.error(sm.surrogate(*product, runs=alone.runs, rtol=0.1, rng=0)) < 0.1


GOOD = np.linspace([0, 10], [1, 30], 6), np.arange(6)


@pytest.mark.parametrize(
    ("changes", "kind", "words"),
    [
        ({"bounds": [(0, 1), (3, 2)]}, ValueError, r"input 1 are \(3.0, 2.0\): the low one"),
        ({"bounds": [(1, 1)]}, ValueError, "fixed input"),
        ({"bounds": [(0, np.inf)]}, ValueError, "finite"),
        ({"bounds": [(0, 1, 2)] * 2}, ValueError, r"bounds .* pair .* \(2, 3\)"),
        ({"bounds": [(0, 1), (2,)]}, ValueError, "bounds .* one length"),
        ({"bounds": [(0, 1)] * 1025}, ValueError, "1,024"),
        ({"bounds": [(0, None)]}, TypeError, "bounds must hold real numbers"),
        ({"max_samples": 3}, ValueError, "at least 4"),
        ({"rtol": 0}, ValueError, "rtol"),
        ({"executor": 4}, TypeError, "executor"),
        ({"model": None}, ValueError, "no model"),
        ({"model": GOOD[1]}, TypeError, "model must be a function"),
        ({"runs": GOOD[0]}, TypeError, "pair"),
        ({"runs": (GOOD[0] * 1.1, GOOD[1])}, ValueError, "1 of 6 .* not within the bounds. In row 5, input 0"),
        ({"bounds": [(1e6, 1e6 + 1)], "runs": (np.float32([1e6 + 1.25]), [1])}, ValueError, "not within the bounds"),
        ({"runs": (GOOD[0], GOOD[1][1:])}, ValueError, r"values of runs must have shape \(6,\)"),
        ({"model": None, "runs": (GOOD[0][[0, 0, 1, 2]], [1, 1, 2, np.nan])}, ValueError, "2 of 4; 1 failed.*1 repeat"),
        ({"model": lambda x: x, "runs": GOOD}, ValueError, "2 outputs a point, and earlier runs have 1"),
        ({"model": lambda x: x[0] + x[1], "bounds": [(0, 1)] * 16}, ValueError, "function of one point"),
    ],
)
def test_bad_input(changes, kind, words):
    with pytest.raises(kind, match=words):
        sm.surrogate(**{"model": Logged(0), "bounds": BOUNDS} | changes)
