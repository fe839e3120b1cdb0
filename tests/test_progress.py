import sys
import threading

import pytest

from rsi_seq import progress


@pytest.fixture
def terminal(capsys, monkeypatch):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(type(sys.stderr), "isatty", lambda _: True, raising=False)
    return capsys


def test_a_stage_that_lasts_is_shown_though_it_takes_no_step(terminal, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0.001)
    with progress.working("Saving [red]"):
        progress._displays[0].timer.join()
    out, err = terminal.readouterr()
    assert ("Saving [red]" in err, out) == (True, "")


def test_quick_work_shows_nothing_and_an_error_leaves_no_thread(terminal, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 60)
    before = set(threading.enumerate())
    with pytest.raises(KeyError), progress.working("Reading"):
        assert list(progress.progress([1, 2], "Tracking")) == [1, 2]
        raise KeyError
    assert terminal.readouterr().err == ""
    assert set(threading.enumerate()) <= before


def test_nothing_is_shown_off_a_terminal(capsys, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    assert list(progress.progress([1, 2], "Tracking")) == [1, 2]
    assert capsys.readouterr().err == ""


def test_a_command_is_shown_working_only_while_no_stage_is_named(terminal, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    with progress.working(progress.ANYTHING):
        assert "Working" in terminal.readouterr().err
        with progress.working("Saving"):
            with progress.paused():
                terminal.readouterr()
            shown = terminal.readouterr().err
    assert ("Saving" in shown, "Working" in shown) == (True, False)


def test_nothing_is_drawn_while_results_are_printed(terminal, monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE", 0)
    with progress.working("Saving"):
        live = progress._displays[0].live
        with progress.paused():
            assert not live.is_started
        assert progress._displays[0].live.is_started
