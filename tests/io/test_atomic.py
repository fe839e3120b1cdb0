import os
import stat

import pytest

from rsi_seq.errors import RsiError
from rsi_seq.io.atomic import drafts, replacing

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
