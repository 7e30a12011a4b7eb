"""Scrubbing 100,000 birds in the viewer: `python -m benchmarks.viewer [RUN]`.

The time is the server's, for a seek to a random frame with the danger set drawn; the browser's is its GPU's.
The memory is what the server gains between opening the run and having shown every frame.
"""

import sys
import tempfile
import time

import numpy as np
import psutil

import swarmcert as sc
from benchmarks.measure import Row
from swarmcert.render.viewer.server import serving


def scrub(run: sc.Run) -> list[Row]:
    process, costs = psutil.Process(), []
    with serving(run, 0) as player:
        player.games.solved.result()
        player.draw()
        held = peak = process.memory_info().rss
        for moment in np.random.default_rng(0).permutation(run.times):
            start = time.process_time()
            player.seek(moment)
            player.draw(hurry=True)
            costs.append(time.process_time() - start)
            peak = max(peak, process.memory_info().rss)
    work = f"the viewer, {run.roster.agent_count:,} birds"
    gained = max(peak - held, 1e6) / 1e9
    return [
        Row(f"{work}: seek to a frame", float(np.median(costs)), "a tenth of a second", 0.1, 1),
        Row(
            f"{work}: memory gained over {len(run)} frames",
            gained,
            "the frames",
            run.frames.nbytes / 1e9,
            4,
            "GB",
            detail=True,
        ),
    ]


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return scrub(sc.run("murmuration-100k", out=folder, duration=4, render=False))


if __name__ == "__main__":
    for row in scrub(sc.open_run(sys.argv[1])) if sys.argv[1:] else rows():
        print(f"{row.work}: {row.cost:.3g} {row.unit}, beside {row.peer}, {row.peer_cost:.3g} {row.unit}")
