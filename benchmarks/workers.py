"""One run on many workers: that they change no byte, and how much of the work they can share.

What *must stay in order* is all the processor time of the process that hands out the blocks (reading or
simulating, sending and writing), and the workers' time in following parts. Amdahl's law then projects a gain.
That counts these as one chain, though they overlap, and counts a simulation's step as one thread's work.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

import distributed
import psutil

import swarmcert as sc
from benchmarks.long_recordings import GAME, write_tracks
from benchmarks.measure import Row, median_time
from swarmcert.core import threads
from swarmcert.pipeline import stream

Start = Callable[..., sc.Run]


@contextmanager
def cluster(workers: int) -> Iterator[str]:
    """The address of a Dask scheduler on this machine, whose workers are children of this process."""
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    with ExitStack() as stack:
        scheduler = distributed.SpecCluster(
            scheduler={"cls": distributed.Scheduler, "options": loopback}, silence_logs=50
        )
        address = stack.enter_context(scheduler).scheduler_address
        command = [sys.executable, "-m", "dask", "worker", address, "--nthreads", "1", "--no-nanny"]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        for _ in range(workers):
            stack.callback(stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)).kill)
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield address


def kill_a_worker_half_way(stage: str, done: int, total: int) -> None:
    if (stage, done) == ("frames", total // 2):
        children = [one for one in psutil.Process().children() if one.status() != psutil.STATUS_ZOMBIE]
        workers = [one for one in children if {"worker", "--process-name"} & set(one.cmdline())]
        workers[-1].kill()


def contents(run: sc.Run) -> dict[str, object]:
    files = {
        str(path.relative_to(run.path)): path.read_bytes() for path in run.path.rglob("*") if path.is_file()
    }
    return files | {"summary.json": run.summary | {"timings": None, "games": None}}


def same_bytes(starts: list[Start]) -> Row:
    alone = [contents(start(workers=1)) for start in starts]

    def differing(**options: object) -> int:
        found = [contents(start(progress=kill_a_worker_half_way, **options)) for start in starts]
        return sum(
            one.get(name) != other.get(name)
            for one, other in zip(alone, found, strict=True)
            for name in one | other
        )

    count = differing(workers=2)
    with cluster(1 + len(starts)) as address:
        count += differing(scheduler=address)
    work = "files that differ on two local workers, or on Dask, with one worker killed half way"
    return Row(work, count, "one worker", 0, 1, "files")


def share_in_order(name: str, start: Start) -> Row:
    def timed(workers: int) -> tuple[float, float]:
        """This process's processor time, and the share of the clock's that went on following."""
        before, began, run = time.process_time(), time.perf_counter(), start(workers=workers)
        return time.process_time() - before, run.summary["timings"]["follow"] / (time.perf_counter() - began)

    # On one thread, so that the seconds of a stage are processor time.
    with (
        patch.object(stream, "AGENTS_WORTH_A_THREAD", 1e9),
        patch.object(threads, "BIRDS_WORTH_A_THREAD", 10**9),
    ):
        whole, following = timed(1)
        in_order = timed(2)[0] + following * whole
    share = in_order / whole
    eight, many = (1 / (share + (1 - share) / cores) for cores in (8, 64))
    projected = f"{share:.0%}, for a projected gain of {eight:.1f} on 8 cores and {many:.1f} on 64"
    return Row(
        f"processor time that must stay in order, for {name}: {projected}", in_order, "all of it", whole, 1
    )


def many_flocks() -> Row:
    def seconds(count: int) -> float:
        world = sc.World(duration=0.1, flocks=[sc.Flock(name=f"f{i}", count=3) for i in range(count)])
        return median_time(lambda: list(sc.Simulator(world)))

    return Row(
        "simulate 150 flocks of three, all in one place",
        seconds(150),
        "15 times 15 flocks",
        15 * seconds(15),
        1,
    )


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        quietly = {"out": Path(folder, "run"), "render": False, "overwrite": True}

        def recording(frames: int) -> Start:
            write_tracks(path := Path(folder, f"{frames}.csv"), 15, frames)
            return partial(sc.certify_tracks, path, GAME, pursuer="dog", report=len, **quietly)

        def simulation(agents: int) -> Start:
            return partial(
                sc.run, "murmuration-100k", agents=agents, duration=5, set={"warm_up": 0.0}, **quietly
            )

        return [
            same_bytes([recording(3000), simulation(4000)]),
            share_in_order("30,000 frames of 15 animals", recording(30_000)),
            share_in_order("5 s of `murmuration-100k`", simulation(100_000)),
            many_flocks(),
        ]
