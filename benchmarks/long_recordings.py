"""Time and peak memory of `certify` as a long CSV grows to ten million rows, of many animals or of few.

Animals circle in a lattice while a pursuer laps through them. The time is the whole process's CPU time,
less that of a tiny recording, so that start-up does not flatter the longer ones.
"""

import argparse
import resource
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import swarmcert as sc
from benchmarks.measure import Row, peak_memory

ROWS = 10_000_000
MEMORY_LIMIT = 2.0
"""Gigabytes."""
LINEAR_WITHIN = 1.2
"""How much dearer a row of the long recording may be than one of a tenth of it."""
GAME = sc.Game(
    evader=sc.Vehicle(speed=1.0, turn_rate=1.0),
    pursuer=sc.Vehicle(speed=2.0, turn_rate=1.0),
    capture_radius=0.5,
    horizon=1.0,
)


def write_tracks(path: Path, agents: int, frames: int) -> None:
    """`agents` rows a frame; the last is the pursuer's."""
    side = int(np.ceil(np.sqrt(agents)))
    centre = np.arange(agents) % side + 1j * (np.arange(agents) // side)
    centre[-1] = side * (0.5 + 0.5j)
    rate = np.append(np.full(agents - 1, 0.25), -0.5)
    ids = pa.array([*(f"a{index}" for index in range(agents - 1)), "dog"])
    with path.open("wb") as file:
        for first in range(0, frames, step := max(1_000_000 // agents, 1)):
            time = np.arange(first, min(first + step, frames))[:, None] / 10
            place = (centre + 4 * np.exp(1j * rate * time)).ravel().round(4)
            who = ids.take(np.tile(np.arange(agents), len(time)))
            table = pa.table({"time": np.repeat(time, agents), "id": who, "x": place.real, "y": place.imag})
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=first == 0))


def processor_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def measure(agents: int, frames: int) -> tuple[float, float]:
    """Processor seconds and peak gigabytes."""
    with tempfile.TemporaryDirectory() as name:
        tracks, out = Path(name, "tracks.csv"), Path(name, "run")
        write_tracks(tracks, agents, frames)
        start = processor_seconds()
        memory = peak_memory(
            "from swarmcert import Game, Vehicle, certify_tracks\n"
            f"certify_tracks({str(tracks)!r}, {GAME!r}, pursuer='dog', out={str(out)!r}, render=False)"
        )
        seconds, summary = processor_seconds() - start, sc.open_run(out).summary
        assert sum(summary["verdicts"]["counts"].values()) == (agents - 1) * frames
    return seconds, memory


def rows(size: int = ROWS, crowds: Sequence[int] = (10_000,)) -> list[Row]:
    """For each number of animals in `crowds`, the time a row and the memory at `size` rows."""
    measure(100, 100)  # Solves the game and compiles the kernels.
    start_up, _ = measure(100, 10)
    table = []
    for agents in crowds:
        per_row = []
        for count in (size // 10, size):
            seconds, memory = measure(agents, count // agents)
            per_row.append(1e6 * (seconds - start_up) / count)
            print(
                f"{count:,} rows of {agents:,} animals: {seconds:.1f} s of processor time, "
                f"{per_row[-1]:.2f} µs a row after start-up, {memory:.2f} GB",
                flush=True,
            )
        work = f"certify {size:,} rows of {agents:,} animals"
        table += [
            Row(f"{work}, a row", per_row[1], "a tenth as many frames", per_row[0], 1 / LINEAR_WITHIN, "µs"),
            Row(f"{work}, peak memory", memory, "the limit", MEMORY_LIMIT, 1, "GB"),
        ]
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=ROWS)
    parser.add_argument("--agents", type=int, nargs="+", default=[10_000, 100], help="a series for each")
    given = parser.parse_args()
    for row in rows(given.rows, given.agents):
        outcome = "met" if row.ratio >= row.target else "MISSED"
        print(f"{row.work}: {row.cost:.2f} {row.unit}; {row.peer}: {row.peer_cost:.2f}; {outcome}")


if __name__ == "__main__":
    main()
