import multiprocessing
import pickle
import socket
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx

import droc
from droc.backends.options import SolveOptions
from droc.study.preparation import prepare
from droc.study.running import run, runner_for

COUNTS = {"n": [2, 13, 3, 4]}


def check_crash(table, words):
    assert table["objective"] == [approx(2), None, approx(3), approx(4)], str(table)
    assert table[1]["status"] == "error" and words in table[1]["message"]


def test_threads_give_the_closed_form_and_stay_open(scarf):
    path, value = scarf
    with ThreadPoolExecutor(3) as threads:
        table = droc.sweep(path, over={"spread": range(1, 8)}, executor=threads)
        assert threads.submit(abs, -1).result() == 1
    assert table["objective"] == approx([value(5, spread) for spread in range(1, 8)], rel=1e-6)
    with pytest.raises(droc.DrocError, match="takes no work"):
        droc.sweep(path, over={"spread": [1]}, executor=threads)


def test_a_crashed_process_loses_only_its_point(fragile):
    check_crash(droc.sweep(fragile, over=COUNTS, jobs=2, solver="fragile"), "signal 9")


def test_a_broken_pool_loses_only_the_point_that_broke_it(fragile):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        check_crash(droc.sweep(fragile, over=COUNTS, executor=pool, solver="fragile"), "signal 9")


def test_workers_need_no_files(tmp_path):
    (tmp_path / "a.csv").write_text("1\n2\n")
    (tmp_path / "m.dro").write_text('param k\nvar x >= k*sum(load("a.csv"))\nminimize x')
    prepared = prepare(tmp_path / "m.dro", None, {"k": [1, 2]}, None, None, SolveOptions(), False)
    for path in tmp_path.iterdir():
        path.unlink()
    assert run(*prepared, runner_for(1, None, None))["objective"] == approx([3, 6])


@pytest.fixture
def cluster(fragile):
    distributed = pytest.importorskip("distributed")
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=fragile.parent,
            silence_logs=50,
        ) as started,
    ):
        yield started


def test_dask_gets_the_data_once_and_outlives_a_crash(cluster, fragile, monkeypatch):
    from distributed import Client

    sizes = {"submit": [], "register_plugin": []}

    def weighed(name, method):
        def call(client, *args, **options):
            sizes[name].append(len(pickle.dumps(args)))
            return method(client, *args, **options)

        return call

    for name in sizes:
        monkeypatch.setattr(Client, name, weighed(name, getattr(Client, name)))
    fragile.write_text("param n = 1\nparam Y\nvar x[n] >= mean(Y)\nminimize sum(x)\n")
    table = droc.sweep(
        fragile,
        over=COUNTS,
        data={"Y": np.ones(100_000)},
        scheduler=cluster.scheduler_address,
        solver="fragile",
    )
    check_crash(table, "crashed")
    assert len(sizes["register_plugin"]) == 1 and sizes["register_plugin"][0] > 800_000
    assert len(sizes["submit"]) >= 4 and max(sizes["submit"]) < 1000
    assert not [name for name in cluster.scheduler.worker_plugins if "droc" in name]


def test_rows_outlive_the_scheduler(cluster, fragile):
    import dask

    from droc.study.cluster import on_cluster

    def runner(study, points):
        outcomes = on_cluster(study, points, cluster.scheduler_address)
        yield next(outcomes)
        cluster.close()
        yield from outcomes

    over = {"n": range(20, 120)}
    with dask.config.set({"distributed.comm.timeouts.connect": "2s"}):
        table = run(*prepare(fragile, None, over, None, None, SolveOptions(), False), runner)
    assert len(table) == 100 and set(table["status"]) == {"optimal", "error"}
    assert "cluster" in table[-1]["message"]


def test_a_scheduler_that_does_not_answer(scarf):
    dask = pytest.importorskip("dask")
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(droc.DrocError, match="cannot reach a Dask scheduler"):
            droc.sweep(scarf[0], over={"cost": [4]}, scheduler=address)
