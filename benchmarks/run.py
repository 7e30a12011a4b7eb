"""Measure every row beside its peer, print the table, and write it into docs/benchmarks.md.

python -m benchmarks.run [MODULE ...]

Naming modules prints only their rows, and leaves the docs alone.
"""

import importlib
import math
import os
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from multiprocessing import get_context
from pathlib import Path

import psutil

from benchmarks.measure import Row

MODULES = (
    "solver",
    "certification",
    "simulation",
    "topology",
    "drawing",
    "real_time",
    "picard",
    "paths",
    "fitting",
    "network",
    "shield",
    "plans",
    "calibration",
    "viewer",
    "workers",
    "whole_runs",
)
PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"


def measure(module: str) -> list[Row]:
    return importlib.import_module(f"benchmarks.{module}").rows()


def figure(number: float) -> str:
    return "∞" if number == math.inf else f"{float(f'{number:.3g}'):,g}"


def amount(number: float, unit: str) -> str:
    if unit == "s" and number < 1:
        return f"{figure(1e3 * number)} ms"
    return f"{figure(number)} {unit}".strip()


def table(rows: list[Row]) -> str:
    lines = ["| work | ours | peer | peer's | ratio | target | met |", "|---|---|---|---|---|---|---|"]
    for row in rows:
        cells = row.work, amount(row.cost, row.unit), row.peer, amount(row.peer_cost, row.unit)
        verdict = figure(row.ratio), figure(row.target), "yes" if row.ratio >= row.target else "**no**"
        lines.append(f"| {' | '.join(cells + verdict)} |")
    return "\n".join(lines)


def missed_details(rows: list[Row]) -> str:
    finer = [row for row in rows if row.detail]
    missed = "; ".join(row.work for row in finer if row.ratio < row.target) or "none"
    return f"It also prints {len(finer)} finer checks. Those that miss their targets: {missed}."


def hardware() -> str:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "numba", "scipy", "hj-reachability"))
    return (
        f"Measured on {os.cpu_count()} cores ({model[1] if model else platform.machine()}) with "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB and no GPU;\n"
        f"Python {platform.python_version()}, {libraries}."
    )


def main(modules: list[str]) -> None:
    if unknown := set(modules) - set(MODULES):
        sys.exit(f"no benchmark is called {unknown.pop()!r}; choose from {', '.join(MODULES)}")
    rows: list[Row] = []
    for module in modules or MODULES:
        print(f"Measuring {module}", flush=True)
        # A process each, so that none inherits another's threads or memory.
        with ProcessPoolExecutor(1, get_context("spawn")) as worker:
            rows += (own := worker.submit(measure, module).result())
        print(*table(own).splitlines()[2:], sep="\n", flush=True)
    figures = f"{table([row for row in rows if not row.detail])}\n\n{missed_details(rows)}\n\n{hardware()}\n"
    if not modules:
        print(figures)
        before, _, after = re.split(
            r"(?s)(?<=<!-- figures -->\n)(.*)(?=<!-- end -->)", PAGE.read_text("utf-8")
        )
        PAGE.write_text(before + figures + after, "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
