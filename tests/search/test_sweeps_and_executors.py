import multiprocessing
import os
import signal
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pytest

import workbench as wb
from workbench.search.network.search import NetworkSearch

GRID = {"p": [1e-3, 2e-3], "budget": [None, 3], "demand_scale": [1, 1.1]}


def numbers(executor):
    table = wb.sweep(["highwinds", "geant"], **GRID, executor=executor)
    result = wb.estimate(wb.load_network("geant").replace(p=0.1), epsilon=0.03, rng=7, executor=executor)
    return table.drop(columns="seconds").to_csv(), result.estimate, result.lower, result.upper, result.samples


@pytest.fixture(scope="module")
def serial():
    return numbers(None)


def test_a_sweep_has_one_row_a_case_and_agrees_with_single_calls():
    geant = wb.load_network("geant")
    table = wb.sweep({"core": geant}, p=[2e-3, 1e-3], epsilon=[0.01, 0.1], demand_scale=[1.05, 1])
    assert len(table) == 8 and set(table.network) == {"core"} and table.converged.all() and not table.error.any()
    cold = 0
    for row in table.itertuples():
        alone = wb.bound(geant.replace(p=row.p, demand_scale=row.demand_scale), epsilon=row.epsilon, reuse=False)
        assert alone.lower <= row.upper <= (1 + row.epsilon) * row.lower and row.lower <= alone.upper
        cold += alone.solves
    assert table.solves.sum() < cold / 2


def test_a_failed_case_loses_no_other(capsys):
    table = wb.sweep(["nowhere", "abilene"], p=[2, 0.01])
    assert list(table.converged) == [False, False, False, True] and list(table.lower.isna()) == [True] * 3 + [False]
    assert "nowhere" in table.error[0] and "between 0 and 1" in table.error[2]
    assert "3 of 4 cases" in capsys.readouterr().err


def test_ctrl_c_keeps_the_finished_cases():
    class Interrupting:
        def __float__(self):
            raise KeyboardInterrupt

    table = wb.sweep("abilene", epsilon=[0.1, Interrupting(), 0.01])
    assert list(table.error) == ["", "interrupted", "interrupted"] and table.converged[0]


def test_threads_give_the_serial_numbers(serial):
    with ThreadPoolExecutor(3) as pool:
        assert numbers(pool) == serial


def test_a_broken_process_pool_gives_the_serial_numbers(serial):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(os._exit, 1)
        assert numbers(pool) == serial


def test_dask_gives_the_serial_numbers_although_workers_die(serial, tmp_path):
    distributed = pytest.importorskip("distributed", reason="Dask is an optional extra")

    def die_once(mark, function, *arguments):
        if not mark.exists():
            mark.touch()
            os._exit(1)
        return function(*arguments)

    class Lethal:
        """Kills the worker that takes the third task of each kind."""

        def __init__(self, executor):
            self.executor, self.names = executor, []

        def submit(self, function, *arguments):
            self.names.append(function.__name__)
            if self.names.count(function.__name__) == 3:
                return self.executor.submit(die_once, tmp_path / function.__name__, function, *arguments)
            return self.executor.submit(function, *arguments)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path / "dask")}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert numbers(client) == serial
        assert numbers(Lethal(client.get_executor())) == serial
    assert (tmp_path / "classify").exists() and (tmp_path / "_run_job").exists()


def test_a_sweep_says_what_it_assumed_in_loading(capsys):
    wb.sweep("Abilene")
    assert "note: Abilene: p: no failure probability" in capsys.readouterr().err
    wb.sweep("Abilene", p=0.1)
    assert "gravity" in (notes := capsys.readouterr().err) and "no failure probability" not in notes


@pytest.mark.parametrize("threads", [0, 2])
def test_ctrl_c_stops_the_running_cases_of_a_sweep_and_keeps_their_bounds(threads, monkeypatch):
    network, step, once = wb.load_network("geant"), NetworkSearch.step, threading.Lock()

    def interrupt(search):
        if search.lower > 0 and search.problem.name == "geant" and once.acquire(blocking=False):
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return step(search)

    monkeypatch.setattr(NetworkSearch, "step", interrupt)
    with ThreadPoolExecutor(2) as pool:  # leaving it waits for whatever still runs
        table = wb.sweep(network, p=[1e-3, 2e-3], epsilon=0, time_limit=None, executor=pool if threads else None)
    assert table.reason[0] == table.error[1] == "interrupted" and 0 < table.lower[0] <= 2.01249e-8 <= table.upper[0]
