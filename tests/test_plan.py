import gc
import multiprocessing
import pickle
import re
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from problems import Problem, on_host

import smfft_gpu as sm
from smfft_gpu._core.arrays import to_host

CUBE = (300,) * 3


def measure(plan, problems):
    return np.stack([problem(on_host(plan.points)) for problem in problems])


@pytest.mark.parametrize(("on_grid", "shape"), [(False, CUBE), (True, CUBE), (True, (10**6 + 3,)), (True, (9, 8))])
@pytest.mark.parametrize("values", ["positive", "complex"])
def test_points_first_and_samples_later(backend, rng, on_grid, shape, values):
    plan = sm.Plan(shape, 30, on_grid=on_grid, nonnegative=values == "positive", rng=rng)
    problems = [Problem.draw(rng, shape, count, values=values) for count in (30, 1, 0, 17)]
    rows = backend.put(measure(plan, problems))
    spectra = [plan.recover(rows[0]), *plan.recover_many(rows[1:])]
    assert all(problem.error(spectrum) < 1e-9 for problem, spectrum in zip(problems, spectra, strict=True))
    assert {spectrum.samples_used for spectrum in spectra} == {len(plan.points)}
    if on_grid:
        cells = on_host(plan.points) * shape
        np.testing.assert_allclose(cells, np.rint(cells), rtol=0, atol=1e-8)


def test_noisy_samples(backend, rng):
    plan = sm.Plan(CUBE, 10, noise=3, min_amplitude=0.5, rng=rng)
    problem = Problem.draw(rng, CUBE, 10, noise=3)
    assert problem.error(plan.recover(measure(plan, [problem])[0])) < 0.1


def test_a_failure_names_its_signal_and_keeps_the_others(backend, rng):
    plan = sm.Plan(CUBE, 10, rng=rng)
    problems = [Problem.draw(rng, CUBE, count) for count in (10, 500, 4, 4)]
    rows = measure(plan, problems)
    rows[3, 5] = np.nan
    with pytest.raises(sm.RecoveryError, match=r"signal 1: .*sparsity") as caught:
        plan.recover_many(rows)
    error = pickle.loads(pickle.dumps(caught.value)) if backend.xp is np else caught.value
    assert [spectrum is None for spectrum in error.partial] == [False, True, False, True]
    assert problems[0].error(error.partial[0]) < 1e-10 and problems[2].error(error.partial[2]) < 1e-10
    assert "NaN" in str(error.failures[3])


def test_a_stack_of_arrays_that_need_different_attempts(backend, rng):
    shape = (2**18,)
    kinds = [(10, "random", 0), (16, "comb", 0), (150, "random", 0), (10, "random", 0.01), (16, "comb", 0)]
    problems = [Problem.draw(rng, shape, count, support, noise=noise) for count, support, noise in kinds]
    plan, stack = sm.Plan(shape, 16, on_grid=True, rng=rng), backend.put(np.stack([each.array() for each in problems]))
    for batch in (stack, list(stack)):
        for problem, spectrum in zip(problems, plan.recover_many(batch), strict=True):
            assert problem.error(spectrum) < (1e-3 if problem.noise else 1e-10)
    assert plan.recover_many(stack[:0]) == []


def test_wrong_input_is_refused():
    plan, grid_plan = sm.Plan(CUBE, 5), sm.Plan((600, 600), 5, on_grid=True)
    for call, message in [
        (lambda: plan(np.ones(3)), "on_grid=True"),
        (lambda: sm.Plan(9, on_grid=True, verify="full")(np.sum), "stored array"),
        (lambda: grid_plan(np.ones((600, 601))), "shape"),
        (lambda: plan.recover(np.ones(3)), "plan.points"),
        (lambda: plan.recover_many(np.ones(len(plan.points))), "batch"),
        (lambda: grid_plan.recover_many([np.ones((600, 600)), np.ones(5)]), "shape"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_pickling_keeps_the_points(backend):
    plan = sm.Plan(CUBE, 10)
    np.testing.assert_array_equal(on_host(plan.points), on_host(pickle.loads(pickle.dumps(plan)).points))


def test_threads_share_a_plan(backend, rng):
    plan = sm.Plan(2**17, 12, on_grid=True, rng=rng)
    problems = [Problem.draw(rng, (2**17,), 12) for _ in range(5)] * 8
    arrays = [backend.put(problem.array()) for problem in problems[:5]] * 8
    with ThreadPoolExecutor(6) as pool:
        assert max(map(Problem.error, problems, pool.map(plan, arrays))) < 1e-10


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not fork")
def test_a_used_plan_works_after_fork(rng):
    problem = Problem.draw(rng, (2**21,), 20_000)
    plan, array = sm.Plan(2**21, 20_000, on_grid=True, backend="cpu", workers=2, rng=rng), problem.array()
    assert plan(array).method == "sparse"
    context = multiprocessing.get_context("fork")
    error = context.Value("d", 1.0)
    child = context.Process(target=lambda: setattr(error, "value", problem.error(plan(array))), daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0 and error.value < 1e-10


def test_calls_leave_nothing_behind(rng):
    array = Problem.draw(rng, (2**17,), 10).array()
    plan = sm.Plan(2**17, 10, on_grid=True, rng=rng)

    def held_after(seeds):
        for seed in seeds:
            plan(array)
            sm.fftn(array, rng=seed)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        assert -held_after(range(20)) + held_after(range(20, 120)) < 50_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("shape", "on_grid", "per_term"),
    [
        ((464,) * 3, False, 12),
        ((2**20,), False, 15),
        ((2,) * 30, True, 150),
        ((256,) * 3, True, 50),
        ((9, 8), False, 3),
    ],
    ids=lambda value: str(value)[:10],
)
def test_lean_points(backend, rng, shape, on_grid, per_term):
    plan = sm.Plan(shape, 100, on_grid=on_grid, nonnegative=False, noise=0, preset="lean", rng=rng)
    kinds = (100, "random"), (1, "random"), (0, "random"), (100, "harmonics" if len(shape) == 1 else "random")
    problems = [Problem.draw(rng, shape, count, support, "complex") for count, support in kinds]
    spectra = plan.recover_many(backend.put(measure(plan, problems)))
    assert max(map(Problem.error, problems, spectra)) < 1e-9
    assert len(plan.points) <= per_term * 100


@pytest.mark.parametrize(
    ("hints", "noise"), [({}, 1e-3), ({"noise": 0.1}, 0.1), ({"noise": 0.02, "min_amplitude": 0.5}, 0.01)], ids=str
)
def test_lean_points_in_noise(backend, rng, hints, noise):
    plan, problem = sm.Plan(CUBE, 50, preset="lean", rng=rng, **hints), Problem.draw(rng, CUBE, 50, noise=noise)
    spectrum = plan.recover(measure(plan, [problem])[0])
    assert problem.error(spectrum) < noise / 10 and spectrum.samples_used == len(plan.points)


def test_an_overfull_lean_plan_says_so(backend, rng):
    plan = sm.Plan(CUBE, 10, noise=0, preset="lean", rng=rng)
    with pytest.raises(sm.RecoveryError, match="raise sparsity") as caught:
        plan.recover(measure(plan, [Problem.draw(rng, CUBE, 200)])[0])
    assert "lean" not in str(caught.value)


def test_default_points_that_cannot_part_their_terms_advise_lean_ones(rng):
    shape = (101, 103, 107, 109)
    problem = Problem.draw(rng, shape, 100, values="complex")
    default, lean = (
        sm.Plan(shape, 100, on_grid=True, nonnegative=False, preset=each, rng=1) for each in ("tuned", "lean")
    )
    with pytest.raises(sm.RecoveryError, match='preset="lean"'):
        default.recover(measure(default, [problem])[0])
    assert problem.error(lean.recover(measure(lean, [problem])[0])) < 1e-10


def test_a_plan_on_a_grid_takes_samplers_too(backend, rng):
    plan, problem = sm.Plan((5,) * 8, 10, on_grid=True, rng=rng), Problem.draw(rng, (5,) * 8, 10)
    for source in problem, backend.put(problem.array()), problem:
        assert problem.error(plan(source)) < 1e-10


def test_lean_points_reach_small_terms_with_dynamic_range(backend, rng):
    problem = Problem.draw(rng, CUBE, 20)
    problem.values[0] = 1e-9
    plain, wide = (sm.Plan(CUBE, 20, noise=0, dynamic_range=each, preset="lean", rng=1) for each in (None, 1e9))
    with pytest.raises(sm.RecoveryError, match="give dynamic_range"):
        plain.recover(measure(plain, [problem])[0])
    assert problem.error(wide.recover(measure(wide, [problem])[0])) < 1e-12


def _spoilt(rng, spoil, terms=5, **options):
    plan, problem = sm.Plan((64,) * 3, terms, rng=rng, **options), Problem.draw(rng, (64,) * 3, terms)
    points = to_host(plan.points)
    with pytest.raises(sm.RecoveryError) as caught:
        plan.recover(spoil(problem(points), points))
    assert "raise sparsity" not in str(caught.value)
    return caught.value


@pytest.mark.parametrize("preset", ["tuned", "lean"])
@pytest.mark.parametrize("place", [0, 77, -1])
def test_a_bad_measurement_is_named(backend, rng, preset, place):
    numbers = []

    def spoil(values, points):
        values[place] += 1e3
        numbers.append(place % len(values))
        return values

    error = _spoilt(rng, spoil, preset=preset)
    assert error.cause == "outliers" and f"plan.points[{numbers[0]}]" in str(error)


@pytest.mark.parametrize("preset", ["tuned", "lean"])
def test_a_measured_term_outside_the_shape_is_named(rng, preset):
    error = _spoilt(rng, lambda values, x: values + np.exp(-2j * np.pi * x @ [70, 5, 40]), preset=preset)
    assert error.cause == "outside" and "shape" in str(error)


@pytest.mark.parametrize(("preset", "noise"), [("tuned", 20), ("lean", 0.1)])
def test_noise_that_the_plan_was_not_told_of_is_named(rng, preset, noise):
    error = _spoilt(rng, lambda values, x: values + rng.normal(0, noise, len(x)), 20, preset=preset)
    assert error.cause == "noise" and noise / 2 < float(re.search(r"noise=(\S+)", str(error))[1]) < 2 * noise
