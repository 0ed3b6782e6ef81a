"""Verdicts on evidence that is written out here."""

import numpy as np
import pytest

from smfft_gpu._judge.evidence import Evidence, Misfit
from smfft_gpu._judge.precision import Precision
from smfft_gpu._judge.verdict import Doubt, weigh
from smfft_gpu._options import check_options

ARRAY = check_options(2**20, None, 1.0, on_grid=True, nonnegative=False)
# Four terms of size 1, and white noise of 0.1 in a view of 4,096 bins.
QUIET = Evidence(
    terms=4,
    norm=2,
    smallest=1,
    violation=0,
    signal=2,
    peak=4,
    precision=Precision.of(ARRAY, 0),
    noise=0.1,
    fit_noise=0.1,
    fit_tallest=0.004,
    tallest=0.005,
    spread=0.1 / 64,
    crowd=0,
    bins=4096,
    views=1,
)


@pytest.mark.parametrize(
    ("changes", "holds", "doubt"),
    [
        ({}, True, None),
        ({"bins": 128}, True, Doubt.UNCONFIRMED),
        ({"crowd": 10}, False, Doubt.PEAKS),
        ({"norm": 0.05, "smallest": 0.025, "even": True}, True, None),
        ({"norm": 0.05, "smallest": 0.025, "even": False}, False, Doubt.NOISE),
        ({"norm": 0.05, "smallest": 0.012}, False, Doubt.NOISE),
        ({"folded": True}, False, Doubt.UNCHECKED),
        ({"others": Misfit(10**8, 3, 3e4, 1)}, False, Doubt.NOISE),
        ({"fit_noise": 0.001}, False, Doubt.OVERFIT),
        ({"spots": Misfit(1000, 0.1, 0.3, 5)}, True, None),
        ({"spots": Misfit(1000, 0.3, 9, 1)}, True, Doubt.OUTLIERS),
        ({"scan": Misfit(256, 0.2, 0.3, 1)}, True, Doubt.OUTLIERS),
    ],
    ids=str,
)
def test_each_doubt(changes, holds, doubt):
    verdict = weigh(QUIET._replace(**changes), ARRAY)
    assert (verdict.holds, verdict.doubt) == (holds, doubt)


def test_the_residual_is_that_of_the_samples_which_fit_worst():
    """The spots here bound the largest coefficient, but it is the others that hold most of the power."""
    verdict = weigh(QUIET._replace(spots=Misfit(10**4, 1, 50, 4), others=Misfit(10**6, 4, 4000, 1)), ARRAY)
    assert not verdict.holds and verdict.noise == 4 and verdict.threshold > 1


@pytest.mark.parametrize(("shape", "doubt"), [((2**20,), None), ((1024, 1024), Doubt.OUTLIERS)])
def test_min_amplitude_excuses_a_contradiction_unless_the_views_may_be_blind(shape, doubt):
    options = check_options(shape, None, 1.0, on_grid=True, nonnegative=False, min_amplitude=0.5)
    exact = QUIET._replace(noise=0, fit_noise=0, fit_tallest=0, tallest=0, spread=0, spots=Misfit(1000, 0.1, 0.2, 250))
    verdict = weigh(exact, options)
    assert (verdict.holds, verdict.doubt) == (True, doubt) and verdict.threshold >= 0.1


def test_outliers_of_every_size_up_to_the_worst_are_covered():
    """As clipping gives them. Their sum bounds a coefficient."""
    misfits, count = np.linspace(0, 50, 100), 300_000
    others = Misfit(count, np.sqrt(0.1**2 + misfits @ misfits / count), 50, float(np.sum((misfits / 50) ** 4)))
    assert weigh(QUIET._replace(others=others), ARRAY).threshold > weigh(QUIET, ARRAY).threshold + misfits.sum() / count


@pytest.mark.parametrize(("smallest", "holds"), [(1, True), (0.2, False)])
def test_with_blind_spots_a_contradicted_result_holds_only_if_its_terms_pass_the_threshold(smallest, holds):
    """The views may have merged true terms with false ones."""
    options = check_options((512,) * 3, None, 1.0, on_grid=True, nonnegative=False)
    verdict = weigh(QUIET._replace(smallest=smallest, spots=Misfit(1000, 0.5, 1, 200)), options)
    assert (verdict.holds, verdict.doubt) == (holds, Doubt.OUTLIERS)
