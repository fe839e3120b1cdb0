import errno
import os
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest

from rsi_seq.errors import RsiError
from rsi_seq.io import atomic
from rsi_seq.io.atomic import companion, drafts, replacing

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions and links")


def write(path, text):
    with replacing(path) as draft:
        draft.write_text(text)


def test_the_file_changes_only_when_the_block_ends(tmp_path):
    path = tmp_path / "new" / "folder" / "table [1].csv"
    write(path, "old")
    with replacing(path) as draft:
        draft.write_text("new")
        assert (draft.parent, draft.suffix, path.read_text()) == (path.parent, ".csv", "old")
        assert drafts(path) == [draft]
    assert path.read_text() == "new"
    assert list(path.parent.iterdir()) == [path]


def test_an_interruption_leaves_the_old_file_and_no_draft(tmp_path):
    path = tmp_path / "table.csv"
    write(path, "old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_long_names_that_start_alike_have_their_own_drafts(tmp_path):
    first, second = (tmp_path / ("x" * 240 + end) for end in ("a.nc", "b.nc"))
    with replacing(first) as draft:
        assert (drafts(first), drafts(second)) == ([draft], [])


def test_a_folder_is_not_replaced(tmp_path):
    with pytest.raises(RsiError, match="is a folder"):
        write(tmp_path, "text")


@posix
def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_permissions(tmp_path):
    path, plain = tmp_path / "table.csv", tmp_path / "plain.csv"
    write(path, "old")
    plain.touch()
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    write(path, "new")
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


@posix
def test_a_link_is_followed(tmp_path):
    target, link = tmp_path / "real.csv", tmp_path / "link.csv"
    link.symlink_to(target)
    write(link, "text")
    assert link.is_symlink()
    assert target.read_text() == "text"


def test_a_final_ctrl_z_is_kept(tmp_path):
    """Windows cuts it from a file opened as text, and one Zarr chunk in 256 ends in it."""
    with replacing(tmp_path / "chunk") as draft:
        draft.write_bytes(b"data\x1a")
    assert (tmp_path / "chunk").read_bytes() == b"data\x1a"


def test_a_draft_stays_while_its_writer_lives_and_goes_once_it_is_killed(tmp_path):
    script = (
        "import sys\nfrom rsi_seq.io.atomic import replacing\n"
        "with replacing(sys.argv[1]): print(flush=True); input()"
    )
    path, pipes = tmp_path / "table.csv", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", script, path]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes) as child:
        child.stdout.readline()
        write(path, "first")
        assert len(drafts(path)) == 1
        child.kill()
    write(path, "second")
    assert list(tmp_path.iterdir()) == [path]


def test_the_drafts_of_other_files_go_after_a_day_and_nothing_else_does(tmp_path):
    old, recent = (companion(tmp_path / name, "draft-0123456789ab.csv") for name in "ab")
    own = tmp_path / ".notes.draft-1.csv"
    for path in (old, recent, own):
        path.touch()
    for path in (old, own):
        os.utime(path, (time.time() - 90_000,) * 2)
    write(tmp_path / "table.csv", "text")
    assert set(tmp_path.iterdir()) == {recent, own, tmp_path / "table.csv"}


def refuse_renames(monkeypatch, times):
    """As Windows does while another program has the target open."""
    refusals, rename = iter(range(times)), Path.replace

    def replace(draft, target):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied", str(draft), 5, str(target))
        return rename(draft, target)

    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(atomic.time, "sleep", lambda seconds: None)


def test_a_file_that_is_held_for_a_moment_is_replaced(tmp_path, monkeypatch):
    refuse_renames(monkeypatch, 3)
    write(tmp_path / "list.xlsx", "new")
    assert (tmp_path / "list.xlsx").read_text() == "new"


def test_a_file_that_stays_open_is_named_and_left_whole(tmp_path, monkeypatch):
    path = tmp_path / "list.xlsx"
    write(path, "old")
    refuse_renames(monkeypatch, 100)
    with pytest.raises(RsiError, match=r"list\.xlsx' .* open in Excel") as caught:
        write(path, "new")
    assert isinstance(caught.value, PermissionError)
    assert "draft" not in str(caught.value)
    assert {file: file.read_text() for file in tmp_path.iterdir()} == {path: "old"}


def test_the_draft_of_a_read_only_file_is_deleted_as_windows_allows(tmp_path, monkeypatch):
    path, unlink = tmp_path / "list.xlsx", Path.unlink
    write(path, "old")
    path.chmod(0o444)

    def unlink_if_writable(file):
        if not file.stat().st_mode & stat.S_IWUSR:
            raise PermissionError(errno.EACCES, "Access is denied")
        unlink(file)

    refuse_renames(monkeypatch, 100)
    monkeypatch.setattr(Path, "unlink", unlink_if_writable)
    with pytest.raises(RsiError):
        write(path, "new")
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows keeps an open file in place")
def test_a_file_open_on_windows_is_named(tmp_path):
    write(tmp_path / "list.xlsx", "old")
    with (tmp_path / "list.xlsx").open(), pytest.raises(RsiError, match="open in Excel"):
        write(tmp_path / "list.xlsx", "new")


@pytest.mark.parametrize(
    ("code", "advice"), [(errno.ENOSPC, "disk has room"), (errno.EINVAL, "Check its name")]
)
def test_a_disk_error_names_the_file_and_is_still_an_os_error(tmp_path, code, advice):
    with (
        pytest.raises(OSError, match=rf"t\.csv' .*{advice}") as caught,
        replacing(tmp_path / "t.csv"),
    ):
        raise OSError(code, os.strerror(code))
    assert isinstance(caught.value, RsiError)
    assert caught.value.errno == code
