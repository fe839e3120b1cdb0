import re

import pytest

from rsi_seq.cli import display
from rsi_seq.cli.app import main
from rsi_seq.locale.terms import TERMS

SYMBOLS = re.compile(r"n|nu|.*\d.*")  # such as sigma2, 95% and "slope 0.3"


@pytest.fixture(autouse=True)
def _every_heading_is_translatable(monkeypatch):
    """Whatever table a test prints, its headings must be in locale/terms.py."""
    printed, heading = set(), display.heading
    monkeypatch.setattr(display, "heading", lambda name: printed.add(str(name)) or heading(name))
    yield
    words = {name.replace("_", " ") for name in printed if not SYMBOLS.fullmatch(name)}
    assert words - set(TERMS["heading"]) == set()


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder, check its status, and give (stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments, status=0):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        said = capsys.readouterr()
        assert stopped.value.code == status, said.err
        return said

    return command
