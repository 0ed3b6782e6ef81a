"""surrogate beside sparse polynomial chaos and a Gaussian process; how true its error is; and its own time.

python profiling/surrogates.py [rivals] [claims] [large]
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
from memory import counter
from models import ROUGH, SMOOTH, Model
from timing import print_table, timed

import smfft_gpu

Predictor = Callable[[np.ndarray], np.ndarray]
CHAOS_TERMS = 100, 400, 1600


def ours(model: Model, runs: int, rng: np.random.Generator) -> Predictor:
    return smfft_gpu.surrogate(model.function, model.bounds, max_samples=runs, rng=rng)


def latin_runs(model: Model, runs: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    from scipy.stats import qmc

    x = qmc.scale(qmc.LatinHypercube(len(model.bounds), rng=rng).random(runs), *np.transpose(model.bounds))
    return x, model.function(x)


def chaos(model: Model, runs: int, rng: np.random.Generator) -> Predictor:
    """Least-angle regression on Legendre terms. It gets the best of three bases, judged on the true error."""
    import openturns as ot

    x, y = latin_runs(model, runs, rng)
    inputs = ot.JointDistribution([ot.Uniform(float(low), float(high)) for low, high in model.bounds])
    order = ot.HyperbolicAnisotropicEnumerateFunction(x.shape[1], 0.8)
    basis = ot.OrthogonalProductPolynomialFactory([ot.LegendreFactory()] * x.shape[1], order)

    def fitted(terms: int) -> Predictor:
        selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
        strategies = ot.FixedStrategy(basis, terms), ot.LeastSquaresStrategy(selection)
        algorithm = ot.FunctionalChaosAlgorithm(ot.Sample(x), ot.Sample(y[:, None]), inputs, *strategies)
        algorithm.run()
        series = algorithm.getResult().getMetaModel()
        return lambda points: np.ravel(series(ot.Sample(points)))

    return min(map(fitted, CHAOS_TERMS), key=lambda each: model.error(each, 500))


def gaussian_process(model: Model, runs: int, rng: np.random.Generator) -> Predictor:
    """A squared exponential with a length for each input, by the largest likelihood from three starts."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import MinMaxScaler

    lengths, seed = np.ones(len(model.bounds)), int(rng.integers(2**31))
    kernel = kernels.ConstantKernel() * kernels.RBF(lengths, (0.05, 1e3)) + kernels.WhiteKernel(1e-2, (1e-10, 1))
    pipeline = make_pipeline(
        MinMaxScaler(), GaussianProcessRegressor(kernel, normalize_y=True, n_restarts_optimizer=2, random_state=seed)
    )
    return pipeline.fit(*latin_runs(model, runs, rng)).predict


def rivals(seeds: int = 3) -> None:
    def row(name: str, runs: int) -> list[Any]:
        errors, times = [], []
        for method in ours, chaos, gaussian_process:
            trials = [timed(method, SMOOTH[name], runs, np.random.default_rng(seed)) for seed in range(seeds)]
            errors.append(f"{np.median([SMOOTH[name].error(fit) for _, fit in trials]):.1e}")
            times.append(f"{np.median([seconds for seconds, _ in trials]):.1f}")
        return [name, f"{runs:,}", *errors, " / ".join(times)]

    headings = "model", "runs", "`surrogate`", "sparse chaos", "Gaussian process", "their times, s"
    print_table(headings, (row(name, runs) for runs in (60, 200) for name in SMOOTH))


def claims(seeds: int = 20) -> None:
    def row(name: str, model: Model) -> list[str]:
        cells = []
        for goal in {"max_samples": 60}, {"max_samples": 200}, {"max_samples": 1000, "rtol": 0.03}:
            fits = [smfft_gpu.surrogate(*model, rng=seed, **goal) for seed in range(seeds)]
            claimed, true = np.array([(fit.error, model.error(fit)) for fit in fits]).T
            if "rtol" not in goal:
                cells.append("{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(claimed / true, (0.5, 0, 1))))
        met = true[claimed <= goal["rtol"]] / goal["rtol"]
        spent = f"{np.median([len(fit.runs[0]) for fit in fits]):,.0f}"
        return [name, *cells, spent, f"{(met > 1).sum()} ({met.max():.2f})" if len(met) else "not met"]

    headings = "model", "60 runs", "200 runs", "runs for `rtol=0.03`", "past `rtol` (worst)"
    print_table(headings, (row(*each) for each in (SMOOTH | ROUGH).items()))


def _alone(name: str, runs: int) -> list[str]:
    model = (SMOOTH | ROUGH)[name]
    seconds, fit = timed(smfft_gpu.surrogate, *model, max_samples=runs, rng=0)
    peak = f"{counter('status', 'VmHWM') / 1024:.0f}"
    return [name, f"{runs:,}", f"{len(fit):,}", f"{model.error(fit):.1e}", f"{fit.error:.1e}", f"{seconds:.1f}", peak]


def large() -> None:
    """Each in a new process, so the times include SciPy's imports, and the memory is its own."""

    def row(name: str, runs: int) -> list[str]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            return pool.submit(_alone, name, runs).result()

    cases = [(name, runs) for name in ("piston", "corner peak") for runs in (1000, 10_000, 100_000)]
    print_table(("model", "runs", "terms", "true error", "`error`", "time, s", "MiB"), (row(*each) for each in cases))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for section in rivals, claims, large:
        if section.__name__ in sys.argv or len(sys.argv) == 1:
            section()
