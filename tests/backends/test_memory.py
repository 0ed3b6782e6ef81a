"""Free memory: this machine's, and that in files laid out as Linux has them."""

import psutil
import pytest

from smfft_gpu._backends import memory

GIB = 2**30


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(memory, "_left_on_windows", tuple)

    def lay_out(files):
        for name, text in {"proc/meminfo": f"MemTotal: 1 kB\nMemAvailable: {20 * GIB // 1024} kB\n", **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return memory.free_host_bytes()

    return lay_out


def test_this_machine_tells_what_is_free(monkeypatch):
    monkeypatch.setattr(memory, "_ASSUMED_FREE_BYTES", 0)
    assert 2**27 < memory.free_host_bytes() <= psutil.virtual_memory().total


def test_without_a_cgroup(system):
    assert system({}) == 20 * GIB


def test_the_free_share_of_a_parent_cgroup(system):
    files = {
        "proc/self/cgroup": "0::/job/step",
        "cgroup/job/step/memory.max": "max",
        "cgroup/job/memory.max": 8 * GIB,
        "cgroup/job/memory.current": 7 * GIB,
        "cgroup/job/memory.stat": f"anon 1\ninactive_file {GIB}\nactive_file {GIB}",
    }
    assert system(files) == 3 * GIB


def test_a_version_1_cgroup_seen_from_inside_a_container(system):
    files = {
        "proc/self/cgroup": "5:cpu:/\n4:memory:/docker/1234\n0::/",
        "cgroup/memory/memory.limit_in_bytes": 4 * GIB,
        "cgroup/memory/memory.usage_in_bytes": 3 * GIB,
        "cgroup/memory/memory.stat": f"inactive_file 5\ntotal_inactive_file {GIB}\ntotal_active_file 0",
    }
    assert system(files) == 2 * GIB
