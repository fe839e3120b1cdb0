import pytest

from rsi_seq.cli.app import main


def test_the_demo_leaves_a_users_files_alone(tmp_path, capsys):
    (tmp_path / "returns.csv").write_text("mine")
    with pytest.raises(SystemExit) as stopped:
        main(["demo", "--out", str(tmp_path)])
    assert stopped.value.code == 1
    assert "such as 'returns.csv'" in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
