"""Runs transforms on the double, and compares each launch with the numpy backend on the same arguments.

test_kernels.py starts this in a process that has the sanitizers loaded.
"""

import sys
import warnings

import numpy as np
from backends import double, emulator
from findings import RULE_SETS, random_findings
from noise import Noisy, noisy_frames
from problems import Problem
from smooth import SumOfProducts, poisson

import smfft_gpu as sm
from smfft_gpu._backends import Grid, as_records, as_words, load_backend
from smfft_gpu._judge.findings import rules_of

# These kernels list terms in any order, and so whatever has a row for each term is in that order too.
APPENDING = {"descend", "decode_bins", "match_fold", "list_terms", "peel_lattices", "fit_values"}
SCRATCH = {"keys", "cursors", "tests", "indices", "values", "tally", "owners", "moves"}
SCRATCH |= {"places", "phases", "weights", "gradient", "direction"}
RECORDS = {"findings": "Finding", "cuts": "Cut", "tallies": "Tally"}
COMPARED_APART_OR_NEVER = {"arrivals", "partials", "room", "orders", *RECORDS}
# Moments whose last field has a place in its low bits, which depends on how the work was shared out.
PACKED = {
    "sum_misfits": ("misfits", 2**32 - 1),
    "sum_given_misfits": ("misfits", 2**32 - 1),
    "range_coefficients": ("overviews", 2**40 - 1),
}
# Their sums have the precision of this argument.
SUMMED = {"project_array": "array", "measure_fold": "folded"}
SUMMED |= dict.fromkeys(["range_coefficients", "tally_coefficients"], "coefficients")
compared = set()


def listed_terms(arguments, signal):
    count = min(arguments["tally"][signal], arguments["capacity"])
    return dict(zip(map(tuple, arguments["indices"][signal, :count]), arguments["values"][signal, :count], strict=True))


def compare_lists(name, got, want):
    for signal, offered in enumerate(got["tally"]):
        ours, theirs = listed_terms(got, signal), listed_terms(want, signal)
        assert len(ours) == min(offered, got["capacity"]), "an index is listed twice"
        if offered < got["capacity"]:  # which candidates a full list drops depends on their order
            # In noise, the two root finders may part ways on a bin at the edge of the tolerance.
            allowed = len(theirs) // 20 if name == "decode_bins" and got["noise"] else 0
            assert len(ours.keys() ^ theirs.keys()) <= allowed, name
            assert all(abs(ours[index] - theirs[index]) < 1e-9 for index in ours.keys() & theirs.keys()), name


def tolerance_of(name, arguments, array):
    return 1e-6 if (arguments[SUMMED[name]] if name in SUMMED else array).dtype.char in "fF" else 1e-9


def compare_records(label, got, want, tolerance):
    for field in got.dtype.names or ():
        compare_records(f"{label} {field}", got[field], want[field], tolerance)
    if not got.dtype.names:
        np.testing.assert_allclose(got, want, rtol=tolerance, err_msg=label)


def around_launch(name, got, run):
    if name == "assign":  # it is given addresses, which no copy would follow; test_steps.py has its own test
        compared.add(name)
        return run()
    # A stored array is only read, and its strides are among the arguments.
    want = {
        key: value.copy("K") if isinstance(value, np.ndarray) and key != "array" else value
        for key, value in got.items()
    }
    reference = dict(want)
    if "keys" in want and name not in APPENDING:
        reference["tally"] = np.minimum(want["tally"], want["capacity"])
    if name == "fit_values":
        want["tally"].clip(max=want["capacity"], out=want["tally"])
    load_backend("numpy").bind(name, Grid(got["rows"], 1), **reference)()
    run()
    if name in APPENDING:
        compare_lists(name, got, want)
    if name in PACKED:
        key, place_bits = PACKED[name]
        got = {**got, key: got[key].copy()}
        for arguments in got, want:
            arguments[key].view(np.int64)[..., -1] &= ~place_bits
    for key in RECORDS.keys() & got.keys():
        records = (as_records(arguments[key], RECORDS[key]) for arguments in (got, want))
        compare_records(f"{name} {key}", *records, tolerance_of(name, got, got[key]))
    for key, array in got.items():
        if (
            isinstance(array, np.ndarray)
            and key not in COMPARED_APART_OR_NEVER
            and not (key in SCRATCH and name in APPENDING)
        ):
            scale = np.abs(np.nan_to_num(want[key])).max(initial=0) if array.dtype.kind in "fc" else 0
            np.testing.assert_allclose(
                array, want[key], rtol=0, atol=tolerance_of(name, got, array) * scale + 1e-12, err_msg=f"{name} {key}"
            )
    compared.add(name)


def check(problem, spectrum, tolerance=1e-9):
    assert problem.error(spectrum) < tolerance


def compare_verdicts(cupy, rng):
    """The library weighs evidence again only on the host."""
    findings = random_findings(rng, 300, RULE_SETS[0])
    table = {"findings": cupy.asarray(as_words(findings.records)), "signals": len(findings.records)}
    load_backend("cuda").bind(
        "weigh", Grid(1, table["signals"]), rules_of(findings.options, findings.precision), table
    )()


def only_run(name, arguments, run):
    compared.add(name)
    run()


def main(library, mode="compare"):
    rng = np.random.default_rng(0)
    double.hooks.around_launch = around_launch if mode == "compare" else only_run
    with double.installed(library) as cupy:
        for shape, values, preset in [((90, 33, 7), "positive", "paper"), ((5,) * 9, "complex", "tuned")]:
            problem = Problem.draw(rng, shape, 9, values=values)
            check(problem, sm.recover(problem, shape, 9, nonnegative=values == "positive", preset=preset, rng=1))
        problem = Problem.draw(rng, (1000,), 90)
        check(problem, sm.recover(problem, 1000, 20, rng=1))
        for shape, noise, on_grid in [
            ((90, 33, 70), 0.01, False),
            ((3, 4), 0, False),
            ((2,) * 20, 0.01, True),
            ((5, 600, 5, 600), 0.01, True),
        ]:
            problem = Problem.draw(rng, shape, 9, noise=noise)
            check(problem, sm.recover(problem, shape, on_grid=on_grid, rng=1), 2e-3)
        problem = Problem.draw(rng, (500, 500), 600)  # its teams have several blocks
        check(problem, sm.recover(problem, problem.shape, 600, rng=1))
        assert all(double.geometries[name][0] > 1 for name in ("peel_lattices", "fit_values", "sort_terms"))
        problem = Problem.draw(rng, (200, 200), 5, noise=3.0)
        check(problem, sm.recover(problem, problem.shape, noise=3.0, min_amplitude=0.5, rng=1), 0.2)

        for shape, support, noise, dtype in [
            ((2**17,), "random", 0, "c16"),
            ((2**18,), "random", 0.003, "c16"),
            ((360, 400), "random", 0, "c8"),
            ((131071,), "random", 0, "c16"),
            ((16,) * 5, "comb", 0, "c16"),
        ]:
            problem = Problem.draw(rng, shape, 20, support, "complex", noise=noise)
            reversed_view = cupy.asarray(problem.array().astype(dtype)[::-1].copy())[::-1]
            spectrum = sm.ifftn(reversed_view, 20, noise=noise, max_samples=reversed_view.size - 1, rng=2)
            check(problem, spectrum, 1e-3)

        problems = [Problem.draw(rng, (2**17,), count) for count in (3, 12)]
        stack = cupy.asarray(np.stack([problem.array() for problem in problems]))
        for problem, spectrum in zip(
            problems, sm.Plan(2**17, 12, on_grid=True, rng=3).recover_many(stack), strict=True
        ):
            check(problem, spectrum)
        for dtype in ("f8", "f4", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8"):
            spectrum = sm.recover(cupy.asarray(np.full(2**18, 5, dtype)), sparsity=1, rng=4)
            assert spectrum.values.get().round(9).tolist() == [5] and spectrum.method == "sparse"
        problem = Problem.draw(rng, (300, 7, 333), 9, values="complex")
        for array in problem.array(), problem.array().astype("c8"):
            spectrum = sm.ifftn(cupy.asarray(array.T.copy()).T[::-1][::-1], 9, verify="full", max_samples=10**5, rng=4)
            check(problem, spectrum, 1e-6)

        for shape, count, decibels, dtype in [
            ((2**19,), 30, 10, "c8"),
            ((720, 800), 5, 0, "f4"),
            ((2**20,), 2, 5, "i2"),
        ]:
            noisy = Noisy.draw(rng, shape, count, decibels, dtype)
            spectrum = sm.fftn(cupy.asarray(noisy.array), 2 * count, rng=5).to_host()
            assert spectrum.method == "sparse" and np.array_equal(noisy.listed_by(spectrum.indices), noisy.places)

        frames = noisy_frames(rng, 2, 2**17, 3, -3, "c8")
        spectrum = sm.fft(cupy.asarray(frames), sparsity=3, rng=5)
        assert spectrum.method == "sparse" and len(spectrum) == 6

        compare_verdicts(cupy, rng)
        for shape, dtype, centered in [((40,), "f8", False), ((5, 1100), "c16", True), ((6, 15, 731), "f4", True)]:
            array = np.resize(np.tile([1.0, 2.0], 20), shape).astype(dtype)
            for noise in 0, 1e-3, 10:
                noisy = array + (noise * rng.random(shape)).astype(dtype)
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", sm.NotSparseWarning)
                    spectrum = sm.ifftn(cupy.asarray(noisy), centered=centered)
                assert abs(spectrum.todense().get() - np.fft.ifftn(noisy.astype(complex))).max() <= spectrum.threshold
        stack = cupy.asarray(np.stack([np.tile([2.0, 1.0], 20), np.eye(40)[0], np.tile([3.0, 1, 1, 1], 10)]))
        assert list(map(len, sm.Plan(40, on_grid=True).recover_many(stack))) == [2, 40, 4]
        peak = SumOfProducts(({0: poisson(0.3), 1: poisson(0.2)},))
        for on_grid in False, True:
            spectrum = sm.approximate(sm.host_sampler(peak), (100, 100), max_samples=300, on_grid=on_grid, rng=5)
            assert peak.error(spectrum) < 0.1
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert len(sm.find_tones(cupy.asarray(np.cos(0.3 * np.arange(5000)).reshape(50, 100)), rng=5)) == 2
    assert compared == emulator.device_kernels(), emulator.device_kernels() - compared
    print("compared", len(compared), "kernels")


if __name__ == "__main__":
    main(*sys.argv[1:])
