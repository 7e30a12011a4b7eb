"""One run on many workers gives the bytes that it gives on one, whichever of them are lost."""

import pickle
import random
import threading
import time
from functools import partial
from itertools import count, pairwise
from types import SimpleNamespace

import loky
import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

import swarmcert as sc
from swarmcert.pipeline import relay, stream, warming, workers
from swarmcert.pipeline.relay import Relay
from swarmcert.pipeline.workers import WorkerLostError
from swarmcert.runs import arrays as run_arrays


def running_sums(block):
    """Two turns, each of which changes its baton in place."""
    (number,) = block
    time.sleep(number % 3 / 1000)
    if number < 0:
        raise ValueError(number)
    firsts = yield
    firsts.append(firsts[-1] + number)
    first = firsts[-1]
    yield firsts
    seconds = yield
    seconds.append(seconds[-1] + first)
    second = seconds[-1]
    yield seconds
    yield second


class Unreliable:
    """Three workers in this process, which get copies as real ones do. One is lost at each of `deaths`."""

    def __init__(self, deaths):
        self.desks, self.deaths, self.calls, self.lock = [{}, {}, {}], deaths, 0, threading.Lock()

    def places(self):
        return range(3)

    def call(self, place, task):
        with self.lock:
            self.calls += 1
            if self.calls in self.deaths:
                self.desks[place].clear()
                raise WorkerLostError
            return pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(task))(self.desks[place])))


def relay_with(deaths, threads=0, hired_at=0):
    blocks = count()
    return Relay(running_sums, [[0], [0]], lambda _: next(blocks) >= hired_at and Unreliable(deaths), threads)


@given(
    st.lists(st.integers(0, 99), max_size=12),
    st.sets(st.integers(1, 60), max_size=2),
    st.integers(0, 2),
    st.integers(0, 6),
)
def test_turns_are_taken_in_order_whoever_is_lost(numbers, deaths, threads, hired_at):
    team = relay_with(deaths, threads, hired_at)
    assert list(team.results(zip(numbers), len(numbers))) == np.cumsum(np.cumsum(numbers)).tolist()
    assert team.batons[0].result() == np.cumsum([0, *numbers]).tolist()


def test_a_block_that_fails_ends_the_work_and_few_are_taken_beyond_it():
    numbers, found = iter([1, 2, -7, *range(50)]), []
    with pytest.raises(ValueError, match="-7"):
        found.extend(relay_with(()).results(zip(numbers), 53))
    assert found == [1, 4] and next(numbers) <= 3
    with pytest.raises(WorkerLostError):
        list(relay_with(range(99)).results([[1], [2]], 2))


def test_a_slow_start_is_not_taken_for_a_long_job(monkeypatch):
    """Loading makes the first block slow, and each of the next is short beside its fixed cost."""
    clock, asked = [0.0], []
    monkeypatch.setattr(relay, "time", SimpleNamespace(perf_counter=lambda: clock[0]))

    def work(block):
        clock[0] += (0.005 if block.start else 20) + len(block) / 1000
        yield None

    blocks = [range(*ends) for ends in pairwise([*range(9), *range(100, 3001, 100)])]
    list(Relay(work, [], asked.append).results(blocks, 3000))
    assert 2 < max(asked) < 3


@pytest.fixture
def gappy(tracks, game, tmp_path, monkeypatch):
    """A recording in which sheep go missing and one is renamed, in blocks that often fill a chunk."""
    monkeypatch.setattr(run_arrays, "_AGENT_FRAMES_PER_CHUNK", 20)
    monkeypatch.setattr(stream, "SECONDS_PER_CHECKPOINT", 0)
    table = pd.read_csv(tracks)
    table.loc[(table["id"] == "s1") & (table["time"] > 3.5), "id"] = "s9"
    table = table.drop(random.Random(0).sample(range(len(table)), 30))
    options = {"set": {"solver.resolution": 0.5, "topology.measure_every": 3}, "render": False, "report": len}
    return lambda out, **more: sc.certify_tracks(
        table, game, out=tmp_path / out, pursuer="dog", **options, **more
    )


def test_a_long_run_takes_on_workers_and_outlives_one(gappy, contents, monkeypatch):
    alone, others, killed = gappy("alone"), psutil.Process().children(), []

    def hired():
        return [
            one
            for one in psutil.Process().children()
            if one not in others and "--process-name" in one.cmdline()
        ]

    def kill_one(stage, done, total):
        if (stage, done) == ("frames", 30):
            killed.append(hired()[0])
            killed[0].kill()

    monkeypatch.setattr(relay, "SECONDS_TO_JUDGE", 0)
    monkeypatch.setattr(workers, "SECONDS_WORTH_WORKERS", 0)
    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    assert contents(gappy("shared", progress=kill_one).path) == contents(alone.path)
    assert killed and not hired()


@pytest.fixture
def cluster():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    quiet = {"scheduler_kwargs": {"dashboard": False}, "worker_dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, **loopback, **quiet
    ) as made:
        yield made


def test_dask_gives_the_same_bytes_after_ctrl_c_and_the_loss_of_a_worker(gappy, cluster, contents):
    def mishaps(stage, done, total):
        if (stage, done) == ("frames", 10):
            cluster.scale(1)
        if (stage, done) == ("frames", 30):
            raise KeyboardInterrupt

    start = partial(gappy, "shared", scheduler=cluster.scheduler_address, resume=True)
    with pytest.raises(KeyboardInterrupt):
        start(progress=mishaps)
    assert len(cluster.workers) == 1
    assert contents(start().path) == contents(gappy("alone").path)


def test_a_film_is_the_same_on_workers(cli, chase, cluster, tmp_path):
    command = ("run", chase, "--duration", 0.3, "--set", "render.size=[320,180]", "--set", "render.speed=1")
    assert cli(*command, "--out", "alone")[0] == 0
    assert cli(*command, "--out", "shared", "--scheduler", cluster.scheduler_address)[0] == 0
    alone, shared = ((tmp_path / name / "animation.mp4").read_bytes() for name in ("alone", "shared"))
    assert alone == shared


def test_a_bad_choice_of_workers_is_refused_before_a_run_is_replaced(cli, chase):
    command = ("run", chase, "--duration", 0.2, "--no-render", "--out", "old", "--overwrite")
    assert cli(*command)[0] == 0
    for flags in (("--workers", 0), ("--workers", 2, "--scheduler", "x")):
        status, printed = cli(*command, *flags)
        assert (status, "--workers" in printed, sc.open_run("old").complete) == (2, True, True)


@pytest.mark.parametrize("first", [True, False])
def test_only_the_first_run_says_that_it_is_compiling(cli, chase, monkeypatch, tmp_path, first):
    from swarmcert.topology.fields.kernels import label_runs

    sc.run(chase, duration=0.2, out=tmp_path / "earlier", render=False)
    monkeypatch.setattr(warming, "begin", lambda: None)
    if first:
        monkeypatch.setattr(label_runs.py_func, "__qualname__", "not_in_the_cache")
    assert cli("run", chase, "--duration", 0.2, "--no-render")[1].count("It happens once") == first
