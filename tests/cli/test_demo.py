def test_the_demo_leaves_a_users_files_alone(run, tmp_path):
    (tmp_path / "returns.csv").write_text("mine")
    assert "such as 'returns.csv'" in run("demo", "--out", ".", status=1).err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
