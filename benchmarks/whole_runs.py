"""Whole runs, measured in searches: see `measure.kdtree_time`.

python -m benchmarks.whole_runs [--full] [demo] [flocks] [animals] [drones]

They have a process and caches of their own. Without `--full`, the long rows are shortened and say how,
and each is the median of three runs. The first run of all can only be timed once.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import swarmcert as sc
from benchmarks.long_recordings import LINEAR_WITHIN, write_tracks
from benchmarks.measure import Row, kdtree_time

CHECKOUT = Path(__file__).resolve().parents[1]
GAME = """
capture_radius = 0.5
horizon = 1.0
evader = { speed = 1.0, turn_rate = 1.0 }
pursuer = { speed = 2.0, turn_rate = 1.0 }
"""


@dataclass(frozen=True)
class Install:
    """The checkout, with caches that begin empty."""

    scratch: Path

    def python(self, *arguments: str) -> str:
        places = {
            "PYTHONPATH": CHECKOUT,
            "NUMBA_CACHE_DIR": self.scratch / "kernels",
            "SWARMCERT_CACHE": self.scratch / "cache",
        }
        environment = os.environ | {name: str(path) for name, path in places.items()}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=self.scratch, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(f"{CHECKOUT} failed:\n{done.stderr[-2000:]}")
        return done.stdout

    def seconds(self, warm_up: str, *calls: str) -> list[float]:
        """The wall-clock time of each call, after one that loads, compiles and solves."""
        lines = ["import time, swarmcert as sc", warm_up]
        for call in calls:
            lines += ["start = time.perf_counter()", call, "print(time.perf_counter() - start)"]
        return [float(line) for line in self.python("-c", "\n".join(lines)).splitlines()[-len(calls) :]]

    def medians(self, warm_up: str, *calls: str, full: bool) -> list[float]:
        """The calls take turns, so that a slow spell of the machine falls on all alike."""
        seconds = self.seconds(warm_up, *calls * (1 if full else 3))
        return [statistics.median(seconds[index :: len(calls)]) for index in range(len(calls))]

    def gigabytes(self, run: str) -> float:
        return sum(path.stat().st_size for path in (self.scratch / run).rglob("*") if path.is_file()) / 1e9


def search() -> float:
    scenario = sc.load_scenario("murmuration-100k").model_copy(update={"warm_up": 0.0})
    return kdtree_time(next(iter(sc.Simulator(scenario))).position)


def demo(ours: Install, full: bool) -> Iterator[Row]:
    """It must come first, while the caches are empty. Shortened, it would overweigh compiling."""
    start = time.perf_counter()
    ours.python("-m", "swarmcert", "run", "murmuration", "--out", "demo")
    seconds = time.perf_counter() - start
    yield Row("the first `make demo`, with empty caches", seconds, "300 searches", 300 * search(), 1)


def flocks(ours: Install, full: bool) -> Iterator[Row]:
    """A frame bears its share of the warm-up, which is shortened in proportion."""
    clock = {} if full else {"duration": 5.0, "warm_up": 1.0}

    def run(out: str, **changes: object) -> str:
        return f"sc.run('murmuration-100k', out={out!r}, render=False, overwrite=True, set={clock | changes})"

    # Long enough for the falcons to arrive, so that every kernel is compiled.
    small = run("small", agents=6000, duration=5.0, warm_up=0.0)
    (seconds,) = ours.medians(f"{small}; {run('compact', storage='compact')}", run("full"), full=full)
    frames = len(sc.open_run(ours.scratch / "full"))
    work = f"a whole frame of `murmuration-100k` without rendering, the mean of {frames}"
    yield Row(work, seconds / frames, "a search", search(), 2)
    sizes = ours.gigabytes("compact"), "full storage", ours.gigabytes("full")
    yield Row('its run folder with `storage = "compact"`', *sizes, 3, "GB")


def animals(ours: Install, full: bool) -> Iterator[Row]:
    """Reading the file and starting the workers count too."""
    frames = 1_000_000 if full else 100_000
    (ours.scratch / "game.toml").write_text(GAME)

    def run(count: int, workers: int) -> str:
        write_tracks(ours.scratch / f"{count}.csv", 15, count)
        quietly = "out='tracks', overwrite=True, render=False, report=len"
        return f"sc.certify_tracks('{count}.csv', 'game.toml', pursuer='dog', workers={workers}, {quietly})"

    calls = run(frames // 10, 1), run(frames, 1), run(frames, 2)
    tenth, one, two = ours.medians(run(1000, 1), *calls, full=full)
    yield Row(f"{frames:,} frames of 15 recorded animals, on two workers", two, "on one", one, 1.5)
    yield Row("a frame of them, on two workers", two / frames, "a search", search(), 600)
    work = f"{frames:,} frames of 15 animals, on one worker"
    yield Row(work, one, f"ten times {frames // 10:,}", 10 * tenth, 1 / LINEAR_WITHIN, detail=True)


def drones(ours: Install, full: bool) -> Iterator[Row]:
    run = "sc.run('drones', out='drones', overwrite=True{})"
    (seconds,) = ours.medians(run.format(", duration=5, set={'render.speed': 5}"), run.format(""), full=full)
    yield Row("`drones`, with its film", seconds, "250 searches", 250 * search(), 1)


PARTS = {"demo": demo, "flocks": flocks, "animals": animals, "drones": drones}


def measured(parts: Iterable[str], full: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for part in parts:
            yield from PARTS[part](Install(Path(folder).resolve()), full)


def rows() -> list[Row]:
    return list(measured(PARTS, full=False))


def main() -> None:
    from benchmarks.run import table

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--full", action="store_true")
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()!r}")
    print(table(list(measured([part for part in PARTS if part in (given.parts or PARTS)], given.full))))


if __name__ == "__main__":
    main()
