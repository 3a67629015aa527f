import sys

import pytest
import tifffile
from helpers import weave

from mfseg.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    tifffile.imwrite("a.tif", weave()[0])

    def command(line, status=0):
        monkeypatch.setattr(sys, "argv", ["mfseg", *line.split()])
        with pytest.raises(SystemExit) as caught:
            main()
        printed = capsys.readouterr()
        assert caught.value.code == status, printed.err
        return printed.err if status else printed.out

    return command
