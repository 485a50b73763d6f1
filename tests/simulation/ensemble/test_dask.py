"""A real scheduler and two worker processes, all on the loopback interface."""

import socket
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import kermack as km
from kermack.simulation.ensemble import dask as dispatch
from kermack.simulation.outputs.recorder import Recorder
from kermack.simulation.plan import compile_model
from kermack.support.progress import watching

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.filterwarnings("ignore::kermack.KermackWarning")

HOST = "127.0.0.1"
VARY = {"beta": np.linspace(0.2, 0.5, 100), "I": [1, -1, 5]}


def empty_cluster():
    return distributed.LocalCluster(
        n_workers=0, host=HOST, dashboard_address=f"{HOST}:0", scheduler_kwargs={"dashboard": False}
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with (
        empty_cluster() as local,
        distributed.Client(local, set_as_default=False) as client,
        ExitStack() as stack,
    ):
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            local.scheduler_address,
            "--host",
            HOST,
        ]
        command += ["--nthreads", "2", "--no-nanny", "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
        workers = []
        for _ in range(2):
            folder = tmp_path_factory.mktemp("worker")
            workers.append(
                stack.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            )
            stack.callback(workers[-1].kill)
        client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(client=client, address=local.scheduler_address, workers=workers)


def test_workers_solve_the_sweep_that_is_solved_here(cluster, monkeypatch):
    options = {"at": "0:10:50", "show": ["I", "new(infection)", "Rt"], "params": {"gamma": 0.12}}
    here, sizes, solve_batch = km.sweep("sir", VARY, **options), [], Recorder.solve
    monkeypatch.setattr(
        Recorder, "solve", lambda *given: (sizes.append(given[1].runs), solve_batch(*given))[1]
    )
    assert km.sweep("sir", VARY, scheduler=cluster.client, **options).to_dict() == here.to_dict()
    assert max(sizes, default=0) <= 1  # only a failed run is solved here, to explain it
    assert cluster.client.status == "running"


def test_workers_need_none_of_the_files_that_a_model_reads(cluster, tmp_path):
    (tmp_path / "m.csv").write_text("date,m\n2020-01-01,1\n2020-01-11,3\n")
    lines = 'dim g = "0-4", old\ninput m = file("m.csv", "m")\nparam k = 1\nparam w[g] = 1\nstate x[g] = 0'
    model = km.parse(lines + "\nflow gain[a in g]: -> x[a] at k * w[a] * m", folder=tmp_path)
    (tmp_path / "m.csv").unlink()
    options = {"origin": "2020-01-01", "until": 10, "params": {"w[0-4]": 2}, "summary": "total"}
    many = km.sweep(model, {"k": "1:1:200"}, scheduler=cluster.client, **options)
    assert many["total gain"] == pytest.approx(60 * np.arange(1, 201))


def test_replicates_are_the_same_wherever_they_are_drawn(cluster, kermack):
    words = (
        "run",
        "sir",
        "--method",
        "gillespie",
        "--replicates",
        300,
        "--seed",
        4,
        "--at",
        "0:40:160",
        "--json",
    )
    assert kermack(*words, "--scheduler", cluster.address).json == kermack(*words).json


def test_a_failed_replicate_raises_as_it_does_here(cluster):
    options = {"method": "gillespie", "replicates": 300, "params": {"I": 0.5}}
    with pytest.raises(km.InputError) as here:
        km.run("sir", **options)
    with pytest.raises(km.InputError) as there:
        km.run("sir", scheduler=cluster.client, **options)
    assert str(there.value) == str(here.value)


def test_sensitivity_is_the_same_on_workers(cluster, kermack):
    words = "sensitivity", "sir", "--show", "I", "--summary", "peak", "--samples", 64, "--json"
    assert kermack(*words, "--scheduler", cluster.address).json == kermack(*words).json


def test_a_mistake_that_a_worker_finds_is_the_users_error(cluster):
    with pytest.raises(km.InputError, match="rk45 cannot solve constraints"):
        km.sweep("sir-dae", {"k": [3, 4]}, method="rk45", scheduler=cluster.client)


def test_a_worker_killed_midway_loses_no_run(cluster, kermack, tmp_path):
    vary, victim, killed_at = {"beta": np.linspace(0.2, 0.5, 4000)}, cluster.workers[0], []

    def kill_one(label, done, total):
        if done >= 1000 and not killed_at:
            killed_at.append(done)
            victim.kill()

    with watching(kill_one):
        km.sweep("sir", vary, at=[30, 60], scheduler=cluster.address, output=tmp_path / "runs.parquet")
    assert killed_at[0] < 2000
    assert victim.wait(30) != 0
    assert pd.read_parquet(tmp_path / "runs.parquet").equals(km.sweep("sir", vary, at=[30, 60]).to_pandas())


def test_a_scheduler_that_never_has_a_worker_or_goes_away_is_reported(monkeypatch):
    with empty_cluster() as local:
        with monkeypatch.context() as patch, pytest.raises(km.SolveError, match="no worker"):
            patch.setattr(dispatch, "WITHOUT_WORKERS", 0.3)
            km.sweep("sir", VARY, scheduler=local)
        monkeypatch.setattr(dispatch, "CONNECTING", 1.0)
        with watching(lambda *_: local.close()), pytest.raises(km.SolveError, match="scheduler is running"):
            km.sweep("sir", VARY, scheduler=local.scheduler_address)


def test_an_address_where_nothing_answers_is_reported(kermack, monkeypatch):
    monkeypatch.setattr(dispatch, "CONNECTING", 0.3)
    with socket.socket() as closed:
        closed.bind((HOST, 0))  # ours, and not listening
        address = f"tcp://{HOST}:{closed.getsockname()[1]}"
        outcome = kermack("sweep", "sir", "--vary", "beta=0.2,0.3", "--scheduler", address)
    assert outcome.code == 2
    assert outcome.err.startswith(f"error: no Dask scheduler answers at '{address}'")


def test_a_worker_with_another_version_refuses():
    with pytest.raises(km.InputError, match=r"install 0\.0\.1 on every worker"):
        replace(dispatch.WorkerPayload.of(compile_model(km.load("sir"))), version="0.0.1").plan()


def test_a_scheduler_that_cannot_be_used_is_refused(monkeypatch):
    with pytest.raises(km.InputError, match="not 4"):
        km.sweep("sir", VARY, scheduler=4)
    with pytest.raises(km.InputError, match="add --replicates"):
        km.run("sir", scheduler=4)
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(km.InputError, match=r"kermack\[dask\]"):
        km.sweep("sir", VARY, scheduler=4)
