"""Verdicts on evidence that is written out here, by the kernel and by its NumPy twin."""

import numpy as np
import pytest
from findings import RULE_SETS, random_findings

from smfft_gpu._backends import KERNEL, load_backend, record_dtype
from smfft_gpu._judge.evidence import Doubt, Evidence, Fitted, Misfit, Sizes, Unfitted, Verdict
from smfft_gpu._judge.findings import Findings
from smfft_gpu._judge.precision import Precision
from smfft_gpu._options import check_options

# Four terms of size 1, and white noise of 0.1 in a view of 4,096 bins.
QUIET = Evidence(
    terms=4,
    sizes=Sizes(norm=2, smallest=1, violation=0, stray=0),
    signal=2,
    peak=4,
    check=Unfitted(noise=0.1, tallest=0.005, spread=0.1 / 64, crowd=0, bins=4096, views=1),
    fit=Fitted(noise=0.1, tallest=0.004),
)
CLEAN = {"noise": 0, "tallest": 0, "spread": 0, "fit": Fitted(0, 0)}
FAINT = {"norm": 0.05, "smallest": 0.025}
SCANNED = {"scan": Misfit(256, 0.1, 0.2, 5)}
LEFT_BY_A_CUT = {"bins": np.inf, "tallest": 0.9, "spread": 0, "crowd": 10}
STEEP = {"slope": 2e6, "steepest": 1e6}
EXACT = (0, False, 0, True)
PLANE = (1024, 1024)


@pytest.fixture(params=["cpu", "numpy"])
def weigh(request):
    def verdict_on(changes=None, shape=2**20, on_grid=True, single=(0, False), **given):
        """QUIET, with changes to any fields of its own, of its sizes or of its check."""
        changes, options = (
            changes or {},
            check_options(shape, None, 1.0, on_grid=on_grid, **{"nonnegative": False, **given}),
        )

        def changed(record):
            return record._replace(**{name: changes[name] for name in record._fields if name in changes})

        evidence = changed(QUIET)._replace(sizes=changed(QUIET.sizes), check=changed(QUIET.check))
        precision = Precision(*Precision.of(options, 0)[:2], *single)
        return Findings.of_one(evidence, options, precision, load_backend(request.param)).of(0)[1]

    return verdict_on


def of_rounding(noise, tallest):
    return {"noise": noise, "tallest": tallest, "spread": 0, "fit": Fitted(noise, 0), "crowd": 5}


@pytest.mark.parametrize(
    ("changes", "options", "holds", "doubt"),
    [
        ({}, {}, True, Doubt.NONE),
        ({"peak": np.nan}, {}, False, Doubt.NOT_FINITE),
        ({"bins": 128}, {}, True, Doubt.UNCONFIRMED),
        ({"bins": 128}, {"noise": 0.1}, True, Doubt.NONE),
        ({"bins": 128}, {"noise": 0.2}, True, Doubt.UNCONFIRMED),
        ({"bins": 128}, {"noise": 0.05}, True, Doubt.UNCONFIRMED),
        ({"terms": 1000}, {}, True, Doubt.UNCONFIRMED),
        ({}, {"shape": PLANE}, True, Doubt.UNCONFIRMED),
        ({"views": 24}, {"shape": PLANE}, True, Doubt.NONE),
        ({"smallest": 0.012}, {}, True, Doubt.NONE),
        ({"smallest": 0.012}, {"verify": "full"}, True, Doubt.UNCONFIRMED),
        ({"crowd": 10}, {}, False, Doubt.PEAKS),
        ({"crowd": 10, "quantum": (0.35, 0.1)}, {}, True, Doubt.NONE),
        ({"crowd": 10, "quantum": (1.75, 0.5)}, {}, False, Doubt.PEAKS),
        ({"crowd": 10, "quantum": (0.17, 0.05)}, {}, False, Doubt.PEAKS),
        ({"crowd": 10, "quantum": (0.35, 0.1), "tallest": 0.15}, {}, False, Doubt.PEAKS),
        ({"crowd": 10, "quantum": (0.35, 0.1), "smallest": 0.018}, {}, False, Doubt.PEAKS),
        ({**FAINT, "evenness": KERNEL.EVEN}, {}, True, Doubt.NONE),
        ({**FAINT, "evenness": KERNEL.UNEVEN}, {}, False, Doubt.NOISE),
        ({**FAINT, "smallest": 0.012}, {}, False, Doubt.NOISE),
        (FAINT, {"on_grid": False}, False, Doubt.NOISE),
        ({"basis": KERNEL.FITTED_SAMPLES}, {}, False, Doubt.UNCHECKED),
        ({"fit": Fitted(0.001, 0)}, {}, False, Doubt.OVERFIT),
        ({"stray": 0.5}, {"on_grid": False}, False, Doubt.OUTSIDE),
        ({"violation": 0.5}, {"nonnegative": True}, False, Doubt.SIGNED),
        ({**CLEAN, "violation": 1.5e-12}, {"nonnegative": True}, True, Doubt.NONE),
        ({"others": Misfit(10**8, 3, 3e4, 1)}, {}, False, Doubt.NOISE),
        ({"spots": Misfit(1000, 0.1, 0.3, 5)}, {}, True, Doubt.NONE),
        ({"spots": Misfit(1000, 0.11, 0.3, 5)}, {}, True, Doubt.NONE),
        ({"spots": Misfit(32, 0.165, 0.2, 5)}, {}, True, Doubt.NONE),
        ({"spots": Misfit(1000, 0.14, 0.3, 5), "tallest": 0.04}, {}, True, Doubt.NONE),
        ({"spots": Misfit(1000, 0.14, 0.3, 5)}, {}, True, Doubt.OUTLIERS),
        ({"spots": Misfit(1000, 0.3, 9, 1)}, {}, True, Doubt.OUTLIERS),
        ({"spots": Misfit(1000, 0.3, 9, 1)}, {"on_grid": False}, True, Doubt.NONE),
        ({"scan": Misfit(256, 0.2, 0.3, 1)}, {}, True, Doubt.OUTLIERS),
        (SCANNED, {"verify": "full", "top": 4}, True, Doubt.NONE),
        (SCANNED, {"verify": "full", "top": 5}, True, Doubt.TOO_FEW),
        (SCANNED, {"verify": "full", "top": 5, "min_amplitude": 0.3}, True, Doubt.NONE),
        ({**LEFT_BY_A_CUT, "basis": KERNEL.UNDER_A_CUT}, {"min_amplitude": 0.3}, False, Doubt.PEAKS),
        ({**LEFT_BY_A_CUT, "basis": KERNEL.PAST_THE_LARGEST}, {"top": 4}, True, Doubt.NONE),
        ({**CLEAN, "others": Misfit(1000, 1e-10, 1e-9, 1)}, {}, True, Doubt.NONE),
        (of_rounding(3e-12, 3e-12), {}, True, Doubt.NONE),
        (of_rounding(1e-10, 1e-12), {}, True, Doubt.NONE),
        (of_rounding(1e-10, 1e-11), {}, True, Doubt.NONE),
        (of_rounding(1e-10, 7e-11), {}, False, Doubt.PEAKS),
        ({**of_rounding(1e-10, 1e-11), "smallest": 1e-9}, {}, False, Doubt.PEAKS),
        ({**of_rounding(1e-10, 1e-12), "smallest": 1e-9}, {}, True, Doubt.NONE),
        (of_rounding(1e-3, 2e-4), {}, False, Doubt.PEAKS),
        (of_rounding(1e-3, 2e-4), {"single": (5e-4, False)}, True, Doubt.NONE),
        (of_rounding(1e-3, 7e-4), {"single": (5e-4, False)}, False, Doubt.PEAKS),
        (of_rounding(1e-3, 7e-4), {"single": (5e-4, True)}, True, Doubt.NONE),
        (of_rounding(2.5e-3, 2.2e-3), {"single": (5e-4, True)}, False, Doubt.PEAKS),
        (of_rounding(4e-3, 2e-4), {"single": (5e-4, True)}, False, Doubt.PEAKS),
        (of_rounding(4e-3, 2e-4), {"single": (5e-4, True, 2e-3)}, True, Doubt.NONE),
        (of_rounding(4e-3, 3e-3), {"single": (5e-4, True, 2e-3)}, False, Doubt.PEAKS),
        ({}, {"single": EXACT, "on_grid": False}, True, Doubt.UNCONFIRMED),
        ({}, {"single": EXACT, "on_grid": False, "noise": 0.1}, True, Doubt.NONE),
        ({}, {"single": EXACT, "on_grid": False, "min_amplitude": 0.3}, True, Doubt.NONE),
        ({"spots": Misfit(1000, 0.3, 9, 1)}, {"single": EXACT, "on_grid": False}, True, Doubt.NONE),
        ({**STEEP, "violation": 0.1}, {"nonnegative": True, "on_grid": False}, True, Doubt.NONE),
        ({**STEEP, "violation": 0.1}, {"nonnegative": True}, False, Doubt.SIGNED),
        ({**STEEP, "violation": 0.1, "slope": 1e7}, {"nonnegative": True, "on_grid": False}, False, Doubt.SIGNED),
        ({**of_rounding(1e-3, 2e-4), "smallest": 0.01}, {"single": (5e-4, False)}, False, Doubt.PEAKS),
        ({**of_rounding(1e-3, 2e-4), "smallest": 0.01}, {"single": (5e-4, True)}, True, Doubt.NONE),
        ({**of_rounding(1e-3, 2e-4), "smallest": 4e-4}, {"single": (5e-4, True)}, False, Doubt.PEAKS),
        (
            {**of_rounding(1e-3, 2e-4), "violation": 1e-3},
            {"single": (5e-4, True), "nonnegative": True},
            True,
            Doubt.NONE,
        ),
    ],
    ids=str,
)
def test_each_rule(weigh, changes, options, holds, doubt):
    verdict = weigh(changes, **options)
    assert (verdict.holds, verdict.doubt) == (holds, doubt)


@pytest.mark.parametrize(
    ("changes", "options", "ready"),
    [
        ({"others": Misfit(1000, 0.1, 0.3, 5)}, {}, True),
        ({}, {}, False),
        ({"others": Misfit(1000, 0.1, 0.3, 5)}, {"verify": "full"}, False),
        ({"scan": Misfit(256, 0.1, 0.2, 5)}, {"verify": "full"}, True),
        ({"scan": Misfit(256, 0.1, 0.2, 5), **FAINT}, {"verify": "full"}, False),
        ({"others": Misfit(1000), **CLEAN, "terms": 0}, {}, False),
    ],
    ids=str,
)
def test_no_result_is_ready_before_its_terms_have_met_what_they_must(weigh, changes, options, ready):
    verdict = weigh(changes, **options)
    assert verdict.doubt is Doubt.NONE and verdict.ready == ready


def test_the_threshold_covers_the_fitted_views_and_the_scan(weigh):
    assert weigh({"fit": Fitted(0.1, 0.05)}).threshold == pytest.approx(0.06)
    assert weigh({"spread": 0, "scan": Misfit(256, 0.1, 0.2, 5)}).threshold > weigh({"spread": 0}).threshold + 0.002


@pytest.mark.parametrize(("min_amplitude", "ready"), [(0.3, True), (0.05, False)])
def test_the_threshold_covers_the_turn_of_float32_phases_even_past_min_amplitude(weigh, min_amplitude, ready):
    changes = {**STEEP, "others": Misfit(1000, 0.1, 0.3, 5)}
    verdict = weigh(changes, single=(1e-3, True), min_amplitude=min_amplitude)
    assert verdict.holds and verdict.threshold > 0.12 and verdict.ready == ready
    assert weigh(changes, min_amplitude=min_amplitude).threshold < 0.02


def test_the_residual_is_that_of_the_samples_which_fit_worst(weigh):
    """The spots here bound the largest coefficient, but it is the others that hold most of the power."""
    verdict = weigh({"spots": Misfit(10**4, 1, 50, 4), "others": Misfit(10**6, 4, 4000, 1)})
    assert not verdict.holds and verdict.noise == 4 and verdict.threshold > 1


@pytest.mark.parametrize(("shape", "doubt"), [((2**20,), Doubt.NONE), (PLANE, Doubt.OUTLIERS)])
def test_min_amplitude_excuses_a_contradiction_unless_the_views_may_be_blind(weigh, shape, doubt):
    verdict = weigh({**CLEAN, "spots": Misfit(1000, 0.1, 0.2, 250)}, shape, min_amplitude=0.5)
    assert (verdict.holds, verdict.doubt) == (True, doubt) and verdict.threshold >= 0.1


def test_outliers_of_every_size_up_to_the_worst_are_covered(weigh):
    """As clipping gives them. Their sum bounds a coefficient."""
    misfits, count = np.linspace(0, 50, 100), 300_000
    others = Misfit(count, np.sqrt(0.1**2 + misfits @ misfits / count), 50, float(np.sum((misfits / 50) ** 4)))
    assert weigh({"others": others}).threshold > weigh().threshold + misfits.sum() / count


@pytest.mark.parametrize(("smallest", "holds"), [(1, True), (0.2, False)])
def test_with_blind_spots_a_contradicted_result_holds_only_if_its_terms_pass_the_threshold(weigh, smallest, holds):
    """The views may have merged true terms with false ones."""
    verdict = weigh({"smallest": smallest, "spots": Misfit(1000, 0.5, 1, 200)}, (512,) * 3)
    assert (verdict.holds, verdict.doubt) == (holds, Doubt.OUTLIERS)


def test_the_twin_agrees_with_the_kernel_on_random_evidence():
    doubts = set()
    for seed, options in enumerate(RULE_SETS):
        native, twin = (random_findings(np.random.default_rng(seed), 2000, options, name) for name in ("cpu", "numpy"))
        native.weigh(), twin.weigh()
        for field in Verdict._fields:
            np.testing.assert_allclose(native.verdicts[field], twin.verdicts[field], rtol=1e-12, err_msg=field)
        doubts |= set(native.verdicts["doubt"])
    assert doubts == set(Doubt) - {Doubt.ROUGH}


@pytest.mark.parametrize("record", [Evidence, Sizes, Unfitted, Fitted, Misfit, Verdict])
def test_python_names_the_fields_as_the_kernels_do(record):
    assert record._fields == record_dtype(record.__name__).names
