"""Compares a launch of the cuda backend with the numpy backend on the same arguments."""

import numpy as np

from smfft_gpu._backends import Grid, as_records, load_backend

# These kernels list terms in any order, and so whatever has a row for each term is in that order too.
APPENDING = {"descend", "decode_bins", "match_fold", "list_terms", "peel_lattices", "fit_values", "pick_largest"}
SCRATCH = {"keys", "cursors", "tests", "indices", "values", "tally", "owners", "moves"}
SCRATCH |= {"places", "phases", "weights", "gradient", "direction"}
SCRATCH |= {"group_tops", "group_sums", "powers", "candidates", "candidate_counts"}
RECORDS = {"findings": "Finding", "cuts": "Cut", "tallies": "Tally"}
COMPARED_APART_OR_NEVER = {"orders", "arrivals", "partials", "room", *RECORDS}
# Moments whose last field has a place in its low bits, which depends on how the work was shared out.
PACKED = {
    "sum_misfits": ("misfits", 2**32 - 1),
    "sum_given_misfits": ("misfits", 2**32 - 1),
    "range_coefficients": ("overviews", 2**40 - 1),
}
# Their sums have the precision of this argument.
SUMMED = {"project_array": "array", "measure_fold": "folded"}
SUMMED |= dict.fromkeys(["range_coefficients", "tally_coefficients", "pick_largest"], "coefficients")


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


def compare_searches(got, want):
    """Their scratch differs, and so may the places that they have tried in vain."""
    states = [as_records(each["states"], "FrameState") for each in (got, want)]
    for field in "phase", "listed", "drifting", "threshold", "residual", "power":
        np.testing.assert_allclose(states[0][field], states[1][field], rtol=1e-3, err_msg=field)
    for frame, count in enumerate(zip(*(each["lines"] for each in states), strict=True)):
        ranked = []
        for arguments, lines in zip((got, want), count, strict=True):
            ranks = as_records(arguments["lines"], "Line")["rank"][frame :: got["line_pitch"]][:lines]
            ranked.append(arguments["line_rows"][np.argsort(ranks)[np.sum(ranks < 0) :], frame, 0])
        np.testing.assert_allclose(*ranked, rtol=0, atol=1e-4)


def tolerance_of(name, arguments, array):
    return 1e-6 if (arguments[SUMMED[name]] if name in SUMMED else array).dtype.char in "fF" else 1e-9


def compare_records(label, got, want, tolerance):
    for field in got.dtype.names or ():
        compare_records(f"{label} {field}", got[field], want[field], tolerance)
    if not got.dtype.names:
        np.testing.assert_allclose(got, want, rtol=tolerance, err_msg=label)


def compare_launch(name, got, run):
    if name == "assign":  # it is given addresses, which no copy would follow; test_steps.py has its own test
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
    if name == "search_frames":
        return compare_searches(got, want)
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
