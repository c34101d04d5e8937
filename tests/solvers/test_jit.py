"""The machine-code cache, tried on a copy of the package that the tests may change."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.data import ROOT

CALLEE = "from otdist.solvers.jit import jit_inner\n@jit_inner\ndef answer(): return {}\n"
CALLER = """
from otdist.solvers.far.callee import answer
from otdist.solvers.jit import jit_entry
@jit_entry
def ask(): return answer()
"""
PROGRAM = (
    "from otdist.solvers.near.caller import ask; print(ask(), sum(ask.stats.cache_hits.values()))"
)


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(ROOT / "otdist", tmp_path / "otdist", ignore=shutil.ignore_patterns("*.pyc"))
    for path, source in ("near/caller.py", CALLER), ("far/callee.py", CALLEE.format(1)):
        (tmp_path / "otdist/solvers" / path).parent.mkdir()
        (tmp_path / "otdist/solvers" / path).write_text(source)
    return tmp_path


def ask(copy, **variables):
    """The answer, and how often it came from the cache."""
    environment = os.environ | {name: str(path) for name, path in variables.items()}
    done = subprocess.run(
        [sys.executable, "-B", "-c", PROGRAM], cwd=copy, env=environment, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return tuple(map(int, done.stdout.split()))


def test_code_is_compiled_once_and_again_when_a_callee_changes(copy):
    assert ask(copy, OTDIST_CACHE_DIR=copy / "cache") == (1, 0)
    assert ask(copy, OTDIST_CACHE_DIR=copy / "cache") == (1, 1)
    (copy / "otdist/solvers/far/callee.py").write_text(CALLEE.format(2))
    assert ask(copy, OTDIST_CACHE_DIR=copy / "cache") == (2, 0)
    assert not list((copy / "otdist").rglob("*.nbi"))


def test_without_a_writable_home_the_cache_is_temporary(copy):
    nowhere = copy / "otdist" / "api.py" / "below-a-file"
    variables = dict.fromkeys(["OTDIST_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], nowhere)
    assert [ask(copy, **variables, TMPDIR=copy) for _ in range(2)] == [(1, 0), (1, 1)]
