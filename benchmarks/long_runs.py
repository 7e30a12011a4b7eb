"""Peak memory of a large run, and of the same run ten times as long.

At full size the longer run writes about 21 GB into a temporary folder; TMPDIR moves it.
"""

import argparse
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path

import psutil

import swarmcert as sc
from benchmarks.measure import peak_memory

LIMIT = 2.0
"""Gigabytes."""


def memory_with_encoder(code: str) -> tuple[float, float]:
    """Peak gigabytes of the Python process that runs `code`, and of the video encoder that it starts."""
    peaks, over = [0], threading.Event()

    def watch() -> None:
        while not over.wait(0.2):
            with suppress(psutil.Error):
                children = psutil.Process().children(recursive=True)
                peaks.append(sum(child.memory_info().rss for child in children if "ffmpeg" in child.name()))

    threading.Thread(target=watch, daemon=True).start()
    try:
        return peak_memory(code), max(peaks) / 1e9
    finally:
        over.set()


def measure(scenario: str, **options: object) -> float:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        python, encoder = memory_with_encoder(
            f"import swarmcert as sc; sc.run({scenario!r}, out={folder!r}, **{options})"
        )
        seconds, run = time.perf_counter() - start, sc.open_run(folder)
        disk = sum(path.stat().st_size for path in Path(folder, "frames.zarr").rglob("*"))
    agents = run.summary["agents"]
    print(
        f"{agents:,} agents, {run.summary['duration']:g} s: {python:.2f} GB + {encoder:.2f} GB "
        f"for the encoder, {seconds:.0f} s, {disk / (agents * len(run)):.0f} bytes of disk per agent-frame",
        flush=True,
    )
    return python + encoder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", default="murmuration-100k")
    parser.add_argument("--agents", type=int)
    parser.add_argument("--duration", type=float, default=20.0)
    parser.add_argument("--no-render", dest="render", action="store_false")
    given = parser.parse_args()
    print("A small run first, so that solving and compiling weigh on neither of the two that count:")
    measure(given.scenario, agents=2000, duration=given.duration, render=given.render)
    short, long = (
        measure(given.scenario, agents=given.agents, duration=factor * given.duration, render=given.render)
        for factor in (1, 10)
    )
    print(f"Under {LIMIT:g} GB: {max(short, long) < LIMIT}.")
    print(f"Ten times the duration: {long / short:.2f} times the memory.")


if __name__ == "__main__":
    main()
