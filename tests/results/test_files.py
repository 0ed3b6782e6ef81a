"""Saving and loading."""

import dataclasses
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from problems import Problem, on_host

import smfft_gpu as sm
from smfft_gpu._results.saving import replace_atomically

SAVED = Path(__file__).parents[1] / "data" / "version-2" / "spectrum.npz"


def assert_same(first, second):
    assert type(first) is type(second)
    for field in filter(lambda field: field.name != "_outline", dataclasses.fields(first)):
        name = field.name.replace("_support", "indices")
        np.testing.assert_array_equal(on_host(getattr(first, name)), getattr(second, name), strict=True)


def test_save_and_load(backend, rng, tmp_path):
    problem = Problem.draw(rng, (30, 40), 8, values="complex", sign=1)
    problem.indices -= [15, 20]
    spectrum = sm.recover(problem, (30, 40), nonnegative=False, centered=True, sign=1, rng=0)
    results = [
        spectrum,
        spectrum.largest(0),
        sm.fftn(np.arange(6), norm="ortho"),
        sm.find_tones(np.ones(500), spacing=2),
        sm.find_tones(0.99 ** np.arange(500) * np.cos(np.arange(500)), decay=True),
    ]
    for result in results:
        result.save(tmp_path / "résultat 1")
        assert_same(result, sm.load(tmp_path / "résultat 1"))
    assert os.listdir(tmp_path) == ["résultat 1"]


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "kept.npz").write_bytes(b"old")

    def full_disk(descriptor):
        raise OSError("no space left")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="space"):
        sm.fftn(np.ones(4)).save(path)
    assert path.read_bytes() == b"old" and os.listdir(tmp_path) == ["kept.npz"]


@pytest.mark.skipif(os.name != "nt", reason="only Windows locks an open file")
def test_a_file_that_another_program_has_open_is_named_and_kept(tmp_path):
    (path := tmp_path / "kept.npz").write_bytes(b"old")
    with open(path, "rb"), pytest.raises(PermissionError, match=r"cannot write .*kept\.npz.*close any program"):
        sm.fftn(np.ones(4)).save(path)
    assert path.read_bytes() == b"old" and os.listdir(tmp_path) == ["kept.npz"]


def test_load_refuses_what_it_cannot_read(tmp_path):
    path, good = tmp_path / "file.npz", dict(np.load(SAVED))
    for entries, message in [
        ({"a": 1}, "not written by"),
        ({**good, "smfft_version": 99}, "upgrade"),
        ({**good, "values": np.array([{}, {}])}, "pickle"),
        ({**good, "values": np.ones(3)}, "damaged"),
        ({**good, "values": np.array(["a", "b"])}, "dtype"),
        ({**good, "indices": good["indices"] + 2**18}, "outside"),
        ({**good, "indices": good["indices"] / 2}, "dtype"),
        ({**good, "shape": np.array([-4])}, "shape"),
        ({**good, "threshold": np.ones(2)}, "threshold"),
        ({**good, "sign": 0}, "sign"),
        ({**good, "kind": "image"}, "damaged"),
        ({**good, "smfft_version": 0}, "version"),
    ]:
        np.savez(path, **entries)
        with pytest.raises(ValueError, match=message):
            sm.load(path)
    for length in (0, 300):
        path.write_bytes((SAVED).read_bytes()[:length])
        with pytest.raises(ValueError, match="damaged"):
            sm.load(path)


@pytest.mark.parametrize("compressed", [False, True])
def test_any_damaged_byte_gives_a_value_error_or_changes_nothing(tmp_path, compressed):
    path, original = tmp_path / "file.npz", sm.load(SAVED)
    (np.savez_compressed if compressed else np.savez)(path, **np.load(SAVED))
    intact, refused = path.read_bytes(), 0
    for place in range(compressed, len(intact), 3):
        path.write_bytes(intact[:place] + bytes([intact[place] ^ 1 << place % 8]) + intact[place + 1 :])
        try:
            assert_same(original, sm.load(path))
        except ValueError as error:
            assert "damaged" in str(error)
            refused += 1
    assert refused > len(intact) / 6


def test_a_header_that_claims_a_huge_array(tmp_path):
    with zipfile.ZipFile(SAVED) as good, zipfile.ZipFile(tmp_path / "file.npz", "w") as bad:
        for name in good.namelist():
            bad.writestr(name, good.read(name).replace(b"(2,), }" + b" " * 12, b"(2000000000000,), }"))
    with pytest.raises(ValueError, match="header"):
        sm.load(tmp_path / "file.npz")


@pytest.mark.skipif(os.name != "posix", reason="modes are POSIX's")
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400, 0o666])
def test_saving_over_a_file_keeps_its_permissions_throughout(tmp_path, mode):
    path, owner = tmp_path / "result", (os.getuid() or 1234, os.getgid() or 1234)
    sm.fft(np.ones(8)).save(path)
    os.chown(path, *owner)
    path.chmod(mode)
    with replace_atomically(path) as file:
        assert os.fstat(file.fileno()).st_mode & 0o777 == mode
    sm.fft(np.ones(4)).save(path)
    assert (path.stat().st_mode & 0o777, path.stat().st_uid, path.stat().st_gid) == (mode, *owner)
    assert sm.load(path).shape == (4,)
