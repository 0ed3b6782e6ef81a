import json

import pytest

from smfft_gpu._cli import main


@pytest.fixture
def smfft(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*words, status=0):
        try:
            code = main([*map(str, words), *(["--seed", "0"] if words[0] != "info" else [])])
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run


@pytest.fixture
def expect_tones(smfft):
    def check(*words, second=1234.5):
        found = json.loads(smfft("tones", *words, "--json").out)
        assert found["frequencies"] == pytest.approx([440.03, second], abs=1e-3)
        assert found["magnitudes"] == pytest.approx([0.5, 0.25], abs=5e-3)
        assert found["phases"] == pytest.approx([1, -2], abs=1e-2)
        assert found["unit"] == "Hz" and all(found["steady"])
        return found

    return check
