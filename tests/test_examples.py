"""The examples, the docs' snippets and the profiling scripts. Each example checks its own answer."""

import re
import runpy
import shlex
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from smfft_gpu._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|console)\n(.*?)^```", re.M | re.S)
DECIMAL = re.compile(r"-?\d+\.\d+(?:e-?\d+)?")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "polynomial",
        "probability",
        "sensitivity",
        "tree_ensemble",
        "interferometer",
        "cupy_pipeline",
        "radar",
        "raw_kernel",
    ],
)
def test_example(backend, name, capsys):
    runpy.run_path(ROOT / "examples" / f"{name}.py")
    assert (
        f"{backend.name} backend" if name in ("cupy_pipeline", "radar", "raw_kernel") else " from "
    ) in capsys.readouterr().out


def test_the_probability_example_with_14_loans(capsys):
    exec((ROOT / "examples" / "probability.py").read_text().replace("loans = 8", "loans = 14"), {})
    assert capsys.readouterr().out.startswith("16384 outcomes")


def test_recording_example(capsys):
    runpy.run_path(ROOT / "examples" / "recording.py")
    assert "49.987" in capsys.readouterr().out


def agrees(shown, printed):
    """The same words, and the same decimals but for what another processor's rounding may change."""
    (words, numbers), (true_words, true_numbers) = (
        (DECIMAL.sub("#", text).split(), list(map(float, DECIMAL.findall(text)))) for text in (shown, printed)
    )
    return words == true_words and np.allclose(numbers, true_numbers, rtol=1e-4, atol=0)


def test_a_snippet_that_shows_other_output_is_noticed():
    assert agrees("1 tone at  50.200001", "1 tone at 50.2\n")
    assert not any(agrees("1 tone at 50.2", other) for other in ("2 tone at 50.2", "1 tone at 50.3", "1 tone", ""))


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name)
def test_snippets(page, request, capsys):
    if "import cupy" in page.read_text():
        request.getfixturevalue("cupy")
    namespace = {"__name__": "snippets"}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        before, *commands = re.split(r"^\$ ", code, flags=re.M)
        assert commands and not before
        for command, _, shown in (each.partition("\n") for each in commands):
            program, *arguments = shlex.split(command)
            capsys.readouterr()
            assert program == "smfft" and main(arguments) == 0
            printed = capsys.readouterr()
            assert agrees(shown, printed.err + printed.out), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], target.name


def test_stage_table(backend, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["stages.py", "--size=262144", "--terms=27", "--runs=1"])
    runpy.run_path(ROOT / "profiling" / "stages.py", run_name="__main__")
    rows = {line.split("|")[1].strip(): line.split("|")[2:7] for line in capsys.readouterr().out.strip().splitlines()}
    assert [bool(cell.strip()) for cell in rows["ladder"]] == [True, False, False, False, True]


@pytest.mark.parametrize(
    ("arguments", "stages"),
    [
        ("--frames=2 --size=131072 --terms=3", "sample filter phase verify sort dense"),
        ("--planned --size=262144 --terms=27", "sample bin filter phase ladder subtract peel solve verify sort"),
    ],
    ids=["frames", "planned"],
)
def test_nsight_captures_only_warm_calls(cupy, driver, monkeypatch, arguments, stages):
    import nsight

    from smfft_gpu._core import trace

    ranges = set()
    monkeypatch.setattr(cupy.cuda.runtime, "profilerStart", lambda: (driver.counts.clear(), ranges.clear()))
    monkeypatch.setattr(trace, "observer", lambda name: ranges.add(name) or trace._nvtx_range(name))
    monkeypatch.setattr(sys, "argv", ["nsight.py", "none", *arguments.split()])
    nsight.main()
    assert driver.counts["kernels"] > 0 and driver.counts["plans"] == 0
    assert driver.counts["uploads"] <= (0 if "planned" in arguments else 4 * 3)  # each call's lengths and units
    assert ranges == set(stages.split())
    assert type(trace._nvtx_range("solve")).__module__.startswith("nvtx")


def test_the_gpu_benchmark_runs_through_cupys_own_profiler(cupy, monkeypatch, capsys):
    import gpu

    small = {"ARRAYS": [((2**17,), 10, "complex", 0)], "SIZE": 2**18, "MANY": 200, "BATCH": 2, "REPEATS": 1}
    small["FRAMES"] = [(2, 2**16, 3, 10, "complex64"), (2, 2**16, 3, 10, "float32")]
    for name, value in small.items():
        monkeypatch.setattr(gpu, name, value)
    monkeypatch.setattr(gpu, "subprocess", SimpleNamespace(call=lambda command, cwd: 0))  # the suite itself
    gpu.main()
    frames, timings, costs = (table.splitlines()[2:] for table in capsys.readouterr().out.strip().split("\n\n"))
    assert [float(row.split("|")[5]) < 1e-10 for row in timings] == [True]
    assert [row.split("|")[2].strip() for row in frames] == ["3", "3", "6", "6"]
    assert len(costs) == 13 and all(np.isfinite(float(row.split("|")[3])) for row in costs)


def test_a_slice_of_the_study():
    import study

    trials = [study.run_trial(seed, "cpu") for seed in range(100)]
    assert [trial for trial in trials if trial.outcome == "wrong"] == []
    assert [trial for trial in trials if trial.outcome == "refused" and study.SPOILT not in trial.groups] == []


def test_the_study_names_what_an_earlier_commit_did_better(capsys):
    import study

    def trials(*outcomes):
        return [study.Trial(seed, (), outcome, "", samples) for seed, (outcome, samples) in enumerate(outcomes)]

    earlier = trials(("complete", 900), ("complete", 900), ("complete", 900), ("refused", 0))
    assert study.compare(earlier, earlier)
    assert not study.compare(earlier, trials(("complete", 2000), ("refused", 0), ("complete", 9000), ("complete", 1)))
    assert capsys.readouterr().out.splitlines()[1:] == [
        "seed 1 lost, refused: ",
        "seed 2 9,000 samples, from 900: ",
        "of 4 problems, 1 are won, 1 are lost, and 1 take far more samples",
    ]


def test_the_study_can_fail(rng):
    import study
    from problems import Problem

    import smfft_gpu

    problem = Problem.draw(rng, (1000,), 5)
    spectrum = smfft_gpu.recover(problem, 1000, backend="cpu")
    assert study.faults(problem, spectrum, {}) == []
    problem.indices[0] += 1
    assert {"invented a term", "missed a term above the threshold"} <= set(study.faults(problem, spectrum, {}))
    assert (
        len(study.broken_promises(8 * np.eye(1, 64).reshape(8, 8), smfft_gpu.fftn(np.ones((8, 8)) / 8, backend="cpu")))
        == 2
    )
