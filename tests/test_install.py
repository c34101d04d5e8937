"""otdist as a user installs it: without extras, into a new environment, away from the checkout."""

import json
import os
import subprocess
import sys

import pytest

from tests.data import ROOT

pytestmark = pytest.mark.install


def call(*command, cwd):
    words, bytecode_is_kept = list(map(str, command)), os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    done = subprocess.run(words, cwd=cwd, env=bytecode_is_kept, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    home = tmp_path_factory.mktemp("environment")
    call(sys.executable, "-m", "venv", home, cwd=home)
    return home / "bin"


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs(source, programs, tmp_path):
    pip = programs / "pip"
    if source == "wheel":
        call(pip, "wheel", "--no-deps", ROOT, cwd=tmp_path)
    elif not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    call(pip, "uninstall", "--yes", "otdist", cwd=tmp_path)
    package = next(tmp_path.glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}"
    # Most modules of the dependencies are never imported, and compiling them takes long.
    call(pip, "install", "--no-compile", package, cwd=tmp_path)

    def otdist(*arguments):
        return call(programs / "otdist", *arguments, cwd=tmp_path)

    summary = otdist("run", "sample:digits", "--limit", 200, "--workers", 2, "-o", "digits.zarr")
    assert "accuracy" in summary
    assert json.loads(otdist("status", "digits.zarr", "--json"))["complete"]
    otdist("report", "digits.zarr", "-o", "digits.html")
    assert "<html" in (tmp_path / "digits.html").read_text()
