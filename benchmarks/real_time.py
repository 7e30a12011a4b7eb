"""A whole run of 10,000 birds without rendering, against the clock that it simulates.

The time covers everything from reading the scenario to the last byte of the run folder, with the
games in the cache and the kernels compiled.
"""

import tempfile
import time

import swarmcert as sc
from benchmarks.measure import Row


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        sc.run("murmuration", out=folder, agents=1000, render=False)
        start = time.perf_counter()
        run = sc.run("murmuration", out=folder, agents=10_000, render=False, overwrite=True)
        seconds = time.perf_counter() - start
    print("10,000 birds, seconds by stage:", run.summary["timings"])
    work = "10,000 birds, everything but rendering"
    return [Row(work, seconds, "the simulated clock", run.summary["duration"], target=1)]


if __name__ == "__main__":
    for row in rows():
        print(f"{row.work}: {row.cost:.1f} s for {row.peer_cost:g} s, {row.ratio:.2f} times real time")
