import shutil
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.simulation.ensemble.parquet import Stream
from kermack.support.progress import watching
from kermack.surveillance.export import write_table

pq = pytest.importorskip("pyarrow.parquet")
pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

VARY = {"beta": "0.2:0.002:0.398", "I": [1, -1, 5]}  # five blocks
OPTIONS = {"at": [0, 20, 40]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "runs.parquet"


def interrupt(path, model="sir", vary=VARY, label="Solving", after=128, **options):
    def watcher(doing, done, total):
        if doing == label and done >= after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), watching(watcher):
        km.sweep(model, vary, output=path, **OPTIONS | options)


def is_same(path, sweep):
    write_table(sweep.to_pandas(), other := path.with_name("expected.parquet"))
    return pd.read_parquet(path).equals(pd.read_parquet(other))


@pytest.fixture
def saved_blocks(monkeypatch):
    """The first run of each block that is solved and saved."""
    firsts, save = [], Stream._save
    monkeypatch.setattr(Stream, "_save", lambda *given: (firsts.append(given[1].start), save(*given)))
    return firsts


@pytest.mark.parametrize("options", [{}, {"origin": "2020-01-01"}, {"summary": "peak,total"}])
def test_a_streamed_sweep_is_the_one_in_memory(path, options):
    streamed, held = (km.sweep("sir", VARY, output=to, **OPTIONS, **options) for to in (path, None))
    assert list(path.parent.iterdir()) == [path]
    assert pq.ParquetFile(path).num_row_groups == 5
    assert str(streamed).splitlines()[:-1] == str(held).splitlines()[:-1]
    assert streamed.to_dict() == held.to_dict()
    assert is_same(path, held)


def test_outputs_may_have_the_names_of_the_tables_own_columns(path):
    odd = km.parse("param k = 1\nstate run = k\nstate status = 2 * k\nstate date = 3 * k")
    options = {"at": [1, 2], "origin": "2020-01-01", "show": ["run", "status", "date", "t"]}
    streamed, held = (km.sweep(odd, {"k": [1, 2]}, output=to, **options) for to in (path, None))
    assert streamed.to_dict() == held.to_dict()
    assert is_same(path, held)


def test_an_interrupted_sweep_solves_only_what_is_left(path, saved_blocks):
    path.write_text("an earlier result")
    interrupt(path)
    assert path.read_text() == "an earlier result"
    resumed, whole = (
        km.sweep("sir", VARY, output=path, threads=1, **OPTIONS),
        km.sweep("sir", VARY, **OPTIONS),
    )
    assert saved_blocks == [0, 64, 128, 192, 256]
    assert "128 of 300 runs were finished before" in resumed.warnings[0]
    assert resumed.warnings[1:] == whole.warnings
    assert is_same(path, whole)


def test_a_killed_process_loses_no_finished_block(path, saved_blocks):
    code = f"""if True:
        import os, kermack
        from kermack.support.progress import watching
        with watching(lambda label, done, total: done >= 192 and os.kill(os.getpid(), 9)):
            kermack.sweep("sir", {VARY!r}, output={str(path)!r}, **{OPTIONS!r})
    """
    assert subprocess.run([sys.executable, "-c", code]).returncode in (9, -9)
    km.sweep("sir", VARY, output=path, **OPTIONS)
    assert saved_blocks == [192, 256]
    assert is_same(path, km.sweep("sir", VARY, **OPTIONS))


def test_an_interruption_while_the_blocks_are_joined_loses_nothing(path, saved_blocks):
    interrupt(path, label="Joining the blocks", after=2)
    km.sweep("sir", VARY, output=path, **OPTIONS)
    assert len(saved_blocks) == 5
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("damage", ["cut short", "a changed value", "another block"])
def test_a_damaged_block_is_solved_again(path, saved_blocks, damage):
    interrupt(path)
    first, second = sorted(path.parent.glob("*.partial/*.parquet"))
    content, column = bytearray(second.read_bytes()), pq.ParquetFile(second).metadata.row_group(0).column(6)
    content[column.data_page_offset + column.total_compressed_size - 3] ^= 1
    second.write_bytes({"cut short": content[:-50], "another block": first.read_bytes()}.get(damage, content))
    km.sweep("sir", VARY, output=path, **OPTIONS)
    assert saved_blocks[2:] == [64, 128, 192, 256]
    assert is_same(path, km.sweep("sir", VARY, **OPTIONS))


def driven(text="", series="t,m\n0,1\n40,2"):
    lines = "input m = file('m.csv', 'm')\nparam beta = 1\nparam c = 1\nstate I = 1\nI' = beta * m * c"
    return km.parse(lines + text, files={"m.csv": series.encode()})


@pytest.mark.parametrize(
    "change",
    [
        {"model": driven(" / 2")},
        {"model": driven(series="t,m\n0,1\n40,3")},
        {"vary": VARY | {"I": [1, -1, 6]}},
        {"vary": dict(reversed(VARY.items()))},
        {"params": {"c": 2}},
        {"at": [0, 20, 30]},
        {"show": "2 * I"},
        {"rtol": 1e-3},
        {"summary": "final"},
    ],
)
def test_a_different_sweep_neither_uses_nor_removes_the_blocks(path, change):
    interrupt(path, driven())
    (folder,) = path.parent.iterdir()
    options = {"model": driven(), "vary": VARY} | OPTIONS | change
    (warning,) = km.sweep(output=path, **options).warnings
    assert "a different sweep" in warning
    assert len(list(folder.iterdir())) == 2
    assert is_same(path, km.sweep(**options))


def test_random_runs_resume_with_the_seed_that_they_drew(path):
    vary, options = {"beta": [0.2, 0.3]}, {"method": "gillespie", "replicates": 100}
    interrupt(path, vary=vary, **options)
    resumed = km.sweep("sir", vary, output=path, **OPTIONS, **options)
    assert "resumed" in resumed.warnings[0]
    assert is_same(path, km.sweep("sir", vary, seed=resumed.seed, **OPTIONS, **options))


def test_the_command_streams_and_still_prints_and_draws(kermack, path):
    figure = path.with_suffix(".png")
    found = kermack(
        "sweep", "sir", "--vary", "beta=0.2:0.001:0.5", "--at", "9,20", "-o", path, "--plot", figure, "--json"
    )
    assert np.ravel(found.json["values"]["I"]).tolist() == pd.read_parquet(path)["I"].tolist()
    assert figure.stat().st_size


def test_a_result_does_not_read_a_file_that_was_replaced(path):
    first = km.sweep("sir", {"beta": [0.2]}, output=path)
    km.sweep("sir", {"beta": [0.3]}, output=path)
    with pytest.raises(km.InputError, match="no longer holds this sweep"):
        first["I"]


def test_what_cannot_be_streamed_is_refused_and_leaves_nothing(path, monkeypatch):
    with pytest.raises(km.InputError, match="I starts at -1"):
        km.sweep("sir", {"I": [-1, -2]}, output=path)
    with pytest.raises(km.InputError, match=r"only to a \.parquet file"):
        km.sweep("sir", VARY, output=path.with_suffix(".csv"))
    with pytest.raises(km.InputError, match="cannot write"):
        km.sweep("sir", VARY, output=path.parent / "absent" / path.name)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=1000))
    with pytest.raises(km.InputError, match="GB free"):
        km.sweep("sir", VARY, output=path)
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(km.InputError, match=r"kermack\[parquet\]"):
        km.sweep("sir", VARY, output=path)
    assert list(path.parent.iterdir()) == []
