"""Threads, executors and a real Dask cluster on loopback: none may change a digit."""

import concurrent.futures
import functools
import os
import pickle
import socket
import subprocess
import sys
import time
import warnings

import distributed
import numpy as np
import pytest

from algorithms import VARIANTS, Schedule, estimate, multilevel, plan
from algorithms.running import remote, runner
from ibc import BitSource, IbcError, IbcWarning, InputError, NonFiniteError
from problems import LevelProblem, SDEProblem, load_problem
from tests.support import scalar

PROBLEM = load_problem("lookback")
# Several blocks on the first level and on the last, and more than one task.
SCHEDULE = Schedule([200_000, 70_000, *[300] * 14], 11)


@pytest.mark.parametrize("variant", VARIANTS)
def test_any_number_of_threads_gives_the_same_digits(variant):
    one, *more = (multilevel(PROBLEM, SCHEDULE, variant, workers=n) for n in (1, 2, 7))
    assert more == [one, one]


class Unruly(concurrent.futures.ThreadPoolExecutor):
    """Pickles each task, runs it twice, and notes how many are in flight."""

    def __init__(self):
        super().__init__(3)
        self.futures, self.most_in_flight, self.sizes = [], 0, []

    def submit(self, function, *arguments):
        sent = pickle.dumps(arguments)
        self.sizes.append(len(sent))
        self.futures.append(
            super().submit(lambda: [function(*pickle.loads(sent)) for _ in "12"][1])
        )
        self.most_in_flight = max(self.most_in_flight, sum(not f.done() for f in self.futures))
        return self.futures[-1]


@pytest.mark.parametrize("variant", ["bit", "bakhvalov", "bakhvalov-log", "toeplitz"])
def test_an_executor_gets_few_tasks_with_their_own_stretch_of_tape(variant, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_REMOTE_TASK_STEPS", 1 << 18)
    size = -(-plan(SCHEDULE, variant).ledger.bits // 8)
    (tmp_path / "tape").write_bytes(np.random.default_rng(0).bytes(size + 10**7))
    with Unruly() as executor:
        source = BitSource.from_tape(tmp_path / "tape")
        remote = multilevel(PROBLEM, SCHEDULE, variant, source, executor=executor, workers=2)
    assert remote == multilevel(PROBLEM, SCHEDULE, variant, BitSource.from_tape(tmp_path / "tape"))
    assert remote.ledger == plan(SCHEDULE, variant).ledger
    assert executor.most_in_flight <= 4 < len(executor.futures)
    assert max(executor.sizes) < size + 10_000
    assert variant != "bit" or sum(executor.sizes) < 1.01 * size


def test_threads_report_the_error_that_one_thread_would():
    for workers in (1, 4):
        with pytest.raises(NonFiniteError, match="level 15"):
            multilevel(scalar("log(final(x))"), SCHEDULE, workers=workers)


def test_progress_rises_to_the_planned_steps():
    reports = []
    multilevel(PROBLEM, SCHEDULE, progress=lambda *report: reports.append(report))
    steps = plan(SCHEDULE).ledger.quantile_calls
    assert reports == sorted(reports)
    assert reports[-1] == (steps, steps)


def test_on_a_dask_cluster_even_if_a_worker_dies(ibc):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    long = Schedule([*[100] * 16, 2500], 11)
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        cluster.get_client() as client,
    ):
        for command in (
            ("run", "--eps", 0.03),
            ("run", "--eps", 0.03, "--variant", "nisan"),
            ("estimate", "--tol", 0.1),
        ):
            here = ibc(*command, "call", "--json")
            assert (
                ibc(*command, "call", "--json", "--scheduler", cluster.scheduler_address).json
                == here.json
            )
        assert estimate(PROBLEM, 0.3, executor=client) == estimate(PROBLEM, 0.3)
        checked = functools.partial(estimate, PROBLEM, 0.3, fast=True)
        assert checked(executor=client) == checked()

        own = LevelProblem(
            lambda level, u: (u.sum(axis=1), u[:, 0]), lambda level: level + 1, lambda level: 1
        )
        small = Schedule([900, 90], 9)
        assert multilevel(own, small, executor=client) == multilevel(own, small)
        with pytest.raises(NonFiniteError, match="level 15"):
            multilevel(scalar("log(final(x))"), SCHEDULE, executor=client)

        victims = [min(client.run(os.getpid).values())]

        def kill_one(done, total):
            if victims and 0 < done < total:
                os.kill(victims.pop(), 9)

        assert multilevel(PROBLEM, long, executor=client, progress=kill_one) == multilevel(
            PROBLEM, long
        )
        assert not victims


def test_workers_without_this_code_are_named_and_survive_and_none_left_is_said(monkeypatch):
    def lose_the_package():
        import sys

        sys.modules["algorithms.running.remote"] = None

    def change_the_code():
        import importlib
        import sys

        del sys.modules["algorithms.running.remote"]
        importlib.import_module("algorithms.running.remote").code_digest = lambda: "other"

    monkeypatch.setattr("algorithms.running.remote._SECONDS_BETWEEN_CHECKS", 0)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    run = functools.partial(multilevel, PROBLEM, Schedule([4], 4), engine="numpy")
    with (
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        cluster.get_client() as client,
    ):
        workers, checked = client.run(os.getpid), remote.remote_for(client)
        for spoil, message in ((lose_the_package, "cannot import"), (change_the_code, "has other")):
            client.run(spoil)
            with pytest.raises(IbcError, match=f"worker tcp.* {message}"):
                run(executor=client)
            with monkeypatch.context() as late:  # as if it had joined after the first check
                late.setattr(runner, "remote_for", lambda client: checked)
                with pytest.raises(IbcError, match=f"worker tcp.* {message}"):
                    run(executor=client)
        assert client.run(os.getpid) == workers
        # Retiring would keep a worker that still holds a result, which Dask frees in its own time.
        cluster.scale(0)
        while client.nthreads():
            time.sleep(0.01)
        with (
            warnings.catch_warnings(action="error", category=IbcWarning),
            pytest.raises(IbcWarning, match="no workers left"),
        ):
            run(executor=client)


def test_an_interrupt_stops_numpy_threads_within_a_path():
    calls = []

    def drift(x):
        calls.append(time.sleep(0.001))
        return x

    def interrupt(done, total):
        raise KeyboardInterrupt

    problem = SDEProblem.from_callables(
        x0=1, drift=drift, diffusion=np.ones_like, f=lambda p: p[:, -1], batched=True
    )
    with pytest.raises(KeyboardInterrupt):
        multilevel(problem, Schedule([1] * 16 + [20], 4), workers=2, progress=interrupt)
    assert len(calls) < 2**15


def test_without_the_compiler_numpy_takes_over(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)
    with pytest.warns(IbcWarning, match="NUMBA_DISABLE_JIT"):
        assert multilevel(PROBLEM, Schedule([4], 4)).engine == "numpy"
    with pytest.raises(InputError, match="NUMBA_DISABLE_JIT"):
        multilevel(PROBLEM, Schedule([4], 4), engine="numba")


def test_an_unreachable_scheduler_is_a_clear_error(ibc, monkeypatch):
    monkeypatch.setattr("algorithms.running.cluster._SECONDS_TO_CONNECT", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))  # and nothing listens on it
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        outcome = ibc("run", "call", "--eps", 0.1, "--scheduler", address)
    assert outcome.code == 2
    assert "cannot reach a Dask scheduler" in outcome.err


def test_an_executor_that_loses_its_work_is_a_clear_error():
    class Lost(concurrent.futures.Executor):
        def submit(self, *arguments):
            future = concurrent.futures.Future()
            future.set_exception(concurrent.futures.BrokenExecutor("gone"))
            return future

    with pytest.raises(IbcError, match="lost its work"):
        multilevel(PROBLEM, SCHEDULE, executor=Lost())


def run_in_new_processes(count, **environment):
    command = [
        sys.executable,
        "-m",
        "ibc_cli",
        "run",
        "heston",
        "--samples",
        "99,9",
        "--q",
        "30",
        "--json",
    ]
    options = {"env": os.environ | environment, "stdout": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen(command, **options) for _ in range(count)]
    outputs = [process.communicate()[0] for process in processes]
    assert [process.returncode for process in processes] == [0] * count
    return outputs


def test_the_cache_survives_a_race_and_damage_and_is_not_needed(tmp_path):
    cache = tmp_path / "cache"
    first, second = run_in_new_processes(2, IBC_CACHE_DIR=str(cache))
    compiled = {file: file.stat().st_mtime_ns for file in cache.rglob("*.nbc")}
    assert len(compiled) == 3
    assert run_in_new_processes(1, IBC_CACHE_DIR=str(cache)) == [first] == [second]
    assert compiled == {file: file.stat().st_mtime_ns for file in cache.rglob("*.nbc")}
    for file in compiled:
        data = file.read_bytes()
        file.write_bytes(data[:4096] + bytes(4096) + data[8192:])
    (tmp_path / "file").touch()
    for folder in (cache, tmp_path / "file" / "cache"):
        assert run_in_new_processes(1, IBC_CACHE_DIR=str(folder)) == [first]
