"""`otdist warmup`, which compiles the solvers ahead of their first use."""

import subprocess
import sys

import pytest

from otdist.api import warmup

PROGRAM = "import numpy, otdist; otdist.barycenter(numpy.eye(9)[[2, 6]])"


def test_a_later_program_compiles_nothing(command, tmp_path, monkeypatch):
    monkeypatch.setenv("OTDIST_CACHE_DIR", str(tmp_path / "cache"))
    assert command("warmup barycenter").code == 0
    compiled = set((tmp_path / "cache").rglob("*.code"))
    later = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, check=True)
    assert not later.stderr
    assert compiled == set((tmp_path / "cache").rglob("*.code"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("part", warmup.PARTS)
def test_each_part_runs_in_silence(part, capsys):
    warmup.compile_part(part)
    assert capsys.readouterr() == ("", "")


def test_an_unknown_part_is_refused(command):
    refused = command("warmup manhattan")
    assert refused.code == 2 and "cityblock" in refused.err
