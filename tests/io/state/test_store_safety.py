"""No accident and no race loses a state."""

import os
import re
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import xarray as xr

from rsi_seq.errors import RsiError, RsiWarning
from rsi_seq.io.state import format as store_format
from rsi_seq.io.state.store import load, locked, save
from rsi_seq.tracking.update import update
from tests.io.state.test_store import assert_same, both_formats, panel_of, tracked

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")


def start(script, path):
    """Run a script in another process, with the state's name as `path`."""
    prelude = "import os, sys; path = sys.argv[1]\n"
    return subprocess.Popen(
        [sys.executable, "-c", prelude + script, path],
        cwd=Path(__file__).parents[3],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


@pytest.fixture
def name():
    return "state.nc"


@pytest.fixture
def path(tmp_path, name):
    save(tracked(), tmp_path / name)
    return tmp_path / name


@posix
@both_formats
def test_a_kill_in_mid_write_leaves_the_old_state_and_the_next_save_cleans_up(path):
    script = """
from rsi_seq.io.state.store import load, save
from rsi_seq.io.state.packing import Field
pack = Field.pack
Field.pack = lambda f, values: os.kill(os.getpid(), 9) if f.key == "last" else pack(f, values)
save(load(path).assign(last=1), path)
"""
    before = set(path.parent.rglob("*"))
    with start(script, path) as child:
        assert child.wait() == -9
    unfinished = {file for file in set(path.parent.rglob("*")) - before if file.suffix != ".lock"}
    assert unfinished
    assert_same(load(path), tracked())
    save(load(path), path)
    assert not any(file.exists() for file in unfinished)


@posix
@both_formats
def test_a_full_disk_leaves_the_old_state(path):
    script = """
import resource, numpy as np
from rsi_seq.io.state.store import load, save
state = load(path).assign(large=("row", np.random.default_rng(0).random(100_000)))
resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))
try:
    save(state, path)
except ValueError as error:
    print(error)
"""
    before = set(path.parent.rglob("*"))
    with start(script, path) as child:
        assert "Check that the disk has room" in child.communicate()[0]
    assert child.returncode == 0
    assert set(path.parent.rglob("*")) == before
    assert_same(load(path), tracked())


def test_a_second_process_waits_its_turn_and_both_periods_are_kept(path):
    script = """
import warnings
from tests.io.state.test_store import load, panel_of, save, update
from rsi_seq.io.state.store import locked
warnings.showwarning = lambda message, *_: print(message, flush=True)
with locked(path):
    save(update(load(path), panel_of(2024)), path)
"""
    with locked(path):
        state = load(path)
        child = start(script, path)
        assert "Waiting for up to 600 seconds" in child.stdout.readline()
        save(update(state, panel_of(2023)), path)
    child.communicate()
    assert list(load(path)["period"].values) == ["2021", "2022", "2023", "2024"]


def test_waiting_for_the_lock_ends_with_an_error(path):
    def enter():
        with locked(path, timeout=0.05):
            return "entered"

    with ThreadPoolExecutor(1) as pool:
        with locked(path), pytest.warns(RsiWarning), pytest.raises(RsiError, match="still updat"):
            pool.submit(enter).result()
        assert pool.submit(enter).result() == "entered"


def test_a_save_that_would_lose_another_is_refused(path, monkeypatch):
    monkeypatch.chdir(path.parent)
    first, second = load(path), load(path.name)
    save(update(first, panel_of(2023)), path)
    late = update(second, panel_of(2024))
    save(late, "backup.nc")
    with pytest.raises(RsiError, match=r"saved again after .* overwrite=True"):
        save(late, path)
    assert load(path)["period"].values[-1] == "2023"
    save(late, path, overwrite=True)
    assert load(path)["period"].values[-1] == "2024"


def test_one_load_serves_any_number_of_updates_and_saves(path):
    state, expected = load(path), tracked()
    for year in (2023, 2024):
        state, expected = update(state, panel_of(year)), update(expected, panel_of(year))
        save(state, path)
        save(state, path)
    xr.testing.assert_allclose(state, expected, rtol=1e-9)
    assert_same(load(path), state)


def test_threads_share_one_state(path):
    save(tracked().assign_attrs(saves=0), path)
    barrier = threading.Barrier(4)

    def work(_):
        barrier.wait()
        for _ in range(2):
            xr.testing.assert_equal(load(path), tracked())
            with locked(path):
                state = load(path)
                save(state.assign_attrs(saves=state.attrs["saves"] + 1), path)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(4)))
    assert load(path).attrs["saves"] == 8


@posix
def test_a_reader_with_the_file_open_does_not_stop_a_save(path):
    script = """
import netCDF4
state = netCDF4.Dataset(path)
print(flush=True); input()
print(len(state["period"][:]))
"""
    with start(script, path) as child:
        child.stdout.readline()
        save(update(load(path), panel_of(2023)), path)
        assert child.communicate("\n")[0] == "2\n"
    assert load(path).sizes["period"] == 3


@pytest.mark.skipif(sys.platform != "linux", reason="lists open files as Linux does")
def test_no_file_stays_open(path):
    state = load(path)
    held = [str(link.resolve()) for link in Path("/proc/self/fd").iterdir()]
    assert str(path) not in held
    assert str(path) not in Path("/proc/self/maps").read_text()
    assert_same(state, tracked())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: b"", "no complete header"),
        (lambda data: data[: len(data) // 2], "cut short"),
        (lambda data: data[:-1], "checksum"),
        (lambda data: data.replace("Société".encode(), "Sociétè".encode()), "checksum"),
        (lambda data: data[:-5000] + bytes(5000), "checksum"),
        (lambda data: data[:100] + bytes(200) + data[300:-24], "damaged"),
        (lambda data: b"period,entity\n2021,A1\n", "not a saved state"),
    ],
)
def test_a_damaged_file_is_refused_by_name(path, spoil, message):
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(RsiError, match=re.escape(path.name) + ".*" + message):
        load(path)


@both_formats
def test_an_absent_state_is_refused_by_name(tmp_path, name):
    with pytest.raises(RsiError, match=f"no state at .*{name}"):
        load(tmp_path / name)


@both_formats
def test_a_newer_state_is_neither_read_nor_replaced(tmp_path, name, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(store_format, "FORMAT", 99)
        save(tracked(), tmp_path / name)
    for use in (load, lambda path: save(tracked(), path)):
        with pytest.raises(RsiError, match=f"{name}.* format 99.*Upgrade"):
            use(tmp_path / name)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("input.nc", lambda path: panel_of(2021).to_netcdf(path)),
        ("input.csv", lambda path: path.write_text("period,entity\n")),
        ("input.zarr", lambda path: panel_of(2021).to_zarr(path, consolidated=False)),
    ],
)
def test_a_file_that_is_not_a_state_is_replaced_only_on_request(tmp_path, name, write):
    write(tmp_path / name)
    with pytest.raises(RsiError, match=f"{name}' is not a saved state.*overwrite=True"):
        save(tracked(), tmp_path / name)
    with pytest.raises(RsiError, match=f"{name}' is not a saved state"):
        load(tmp_path / name)
    save(tracked(), tmp_path / name, overwrite=True)
    assert_same(load(tmp_path / name), tracked())


def test_a_state_that_lost_a_variable_is_refused_by_name(path):
    xr.load_dataset(path).drop_vars("c_mean").to_netcdf(path)
    with pytest.raises(RsiError, match=r"state\.nc' is not a whole state"):
        load(path)


@posix
def test_every_account_can_open_the_lock(tmp_path):
    umask = os.umask(0o077)
    try:
        with locked(tmp_path / "state.nc"):
            [lock] = tmp_path.iterdir()
            assert lock.stat().st_mode & 0o777 == 0o666
    finally:
        os.umask(umask)
