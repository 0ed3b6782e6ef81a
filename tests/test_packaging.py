"""The package installs and runs away from the checkout."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
NO_COMPILER = {"CC": "/nonexistent", "CXX": "/nonexistent"}
PROBE = """
import sys
sys.modules["cupy"] = None
import smfft_gpu
from smfft_gpu._cli import main
assert smfft_gpu.__file__.startswith(sys.argv[1]), smfft_gpu.__file__
sys.exit(main(["info"]))
"""


def run(*command, cwd, **environment):
    done = subprocess.run(
        list(map(str, command)), cwd=cwd, env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    return done.stdout


def info_after_install(requirement, folder, start=None, **environment):
    site = folder / "site"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]
    run(*pip, "--target", site, requirement, cwd=folder, **environment)
    assert (site / "bin" / "smfft").exists()
    return run(sys.executable, "-c", PROBE, start or site, cwd=start or folder, PYTHONPATH=str(site), SMFFT_BACKEND="")


@pytest.fixture
def checkout(tmp_path):
    ignored = shutil.ignore_patterns(".*", "build", "dist", "*.so", "*.egg-info", "__pycache__")
    return Path(shutil.copytree(ROOT, tmp_path / "checkout", ignore=ignored))


def test_a_wheel_built_from_the_sdist(checkout, tmp_path):
    setup = checkout / "setup.py"
    # One build without optimisation shows that the sdist is whole. The suite itself runs on the real ones.
    setup.write_text(re.sub(r'"-O\d"', '"-O0"', setup.read_text()).replace("=builds,", "=builds[:1],"))
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, cwd=checkout)
    (wheel,), (sdist,) = tmp_path.glob("*.whl"), tmp_path.glob("*.tar.gz")
    for name, requirement, start, environment, expected in [
        ("wheel", wheel, None, {}, "cpu"),
        ("shadowed by the checkout", wheel, checkout, {}, "cpu"),
        ("sdist", sdist, None, NO_COMPILER, "numpy"),
    ]:
        (folder := tmp_path / name).mkdir()
        printed = info_after_install(requirement, folder, start, **environment)
        assert f"{expected:6} works" in printed and f"default for samplers: {expected}" in printed
        assert "needs CuPy" in printed


def test_a_git_url_without_a_compiler(checkout, tmp_path):
    for arguments in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m."],
    ):
        run("git", *arguments, cwd=checkout)
    printed = info_after_install(f"git+{checkout.as_uri()}", tmp_path, **NO_COMPILER)
    assert "numpy  works" in printed and "install GCC or Clang" in printed
