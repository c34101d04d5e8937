"""The command line's own entry point, called in this process and in an empty folder."""

import sys
from types import SimpleNamespace

import pytest


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    from otdist.cli.app import main

    monkeypatch.chdir(tmp_path)

    def command(line, *more):
        monkeypatch.setattr(sys, "argv", ["otdist", *line.split(), *more])
        with pytest.raises(SystemExit) as exit:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=exit.value.code, out=out, err=err)

    return command
