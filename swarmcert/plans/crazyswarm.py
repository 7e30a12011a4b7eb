"""Crazyswarm's polynomial files: a row for each piece, of its duration and eight coefficients for each axis.

A piece is a power series in the seconds since it began, as in Crazyswarm's `uav_trajectory.py`.
"""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import comb

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.text import open_text
from swarmcert.core.wording import counted, listed
from swarmcert.plans.curves import MOST_POINTS, Move, Plan, joined
from swarmcert.tracks.parsing.names import natural_order

_POWERS = np.arange(MOST_POINTS)
_HEADER = ["duration", *(f"{axis}^{power}" for axis in ("x", "y", "z", "yaw") for power in _POWERS)]
_TO_BEZIER = comb(_POWERS[:, None], _POWERS) / comb(_POWERS[-1], _POWERS)
_SETPOINT_SECONDS = 0.01


def holds_polynomials(path: Path) -> bool:
    with open_text(path) as file:
        return "x^0" in file.readline(1000).lower()


def _load(path: Path, name: str) -> tuple[list[str], Array]:
    """The file's lines, and the numbers of all but the first."""
    with open_text(path) as file:
        lines = [line.rstrip("\r\n") for line in file if line.strip()]
    cells = [line.rstrip(", \t").split(",") for line in lines]
    if len(lines) < 2 or [cell.strip('#" ').lower() for cell in cells[0]] != _HEADER:
        raise InputError(
            f"{name} needs the header duration,x^0,... and a row for each piece; mend or move it"
        )
    table = np.empty((len(lines) - 1, len(_HEADER)))
    for number, row in enumerate(cells[1:]):
        try:
            table[number] = row if len(row) == len(_HEADER) else np.nan
        except ValueError:
            table[number] = np.nan
        if not (np.isfinite(table[number]).all() and table[number, 0] >= 1e-6):
            raise InputError(f"{name}, piece {number + 1}: give a duration above 0 and 32 finite numbers")
    return lines, table


def _moved(lines: list[str], table: Array, begins: Array, move: Move) -> bytes:
    written = lines[:1]
    for line, row, begin in zip(lines[1:], table, begins, strict=True):
        parts = move.parts(begin, begin + row[0])
        written += [] if parts else [line]
        for early, late in parts:
            times = np.linspace(0, late - early, MOST_POINTS)
            values = polynomial.polyval(times + early - begin, row[1:].reshape(4, -1).T).T
            values[:, :3] += move.offset(early + times)
            numbers = np.append(late - early, polynomial.polyfit(times, values, _POWERS[-1]).T)
            # A long piece multiplies the rounding of its coefficients, and needs more digits.
            digits = 9 + 7 * int(np.ceil(np.log10(max(late - early, 1))))
            cells = [f"{number:.{digits}f}" for number in numbers]
            written.append(",".join(cells if len(parts) > 1 else cells[:25] + line.split(",")[25:]))
    return "\n".join([*written, ""]).encode()


def read_polynomials(files: Mapping[str, Path]) -> Plan:
    """`files` go by their names within the plan: `drone.csv`, or `drone/leg.csv`."""
    shared = len(Path(os.path.commonpath([Path(name).parent for name in files])).parts)
    legs = defaultdict(list)
    for name in sorted(files, key=natural_order):
        legs[Path(name).parts[shared]].append(name)
    tables, most = {name: _load(path, name) for name, path in files.items()}, max(map(len, legs.values()))
    for drone, own in legs.items():
        if len(own) < most:
            raise InputError(f"{drone} has {counted(len(own), 'leg')}, and others have {most}; add the rest")
    durations = np.array([[tables[name][1][:, 0].sum() for name in own] for own in legs.values()])
    stops, times, chains = np.cumsum([0, *durations.max(axis=0)]).round(9), {}, []
    for drone, own in legs.items():
        for name, stop in zip(own, stops, strict=False):
            times[name] = np.cumsum([stop, *tables[name][1][:, 0]]).round(9)
        begins, ends = np.array([pair for name in own for pair in pairwise(times[name])]).T
        table = np.vstack([tables[name][1] for name in own])
        series = table[:, 1:25].reshape(-1, 3, MOST_POINTS) * table[:, :1, None] ** _POWERS
        # After each piece it waits, if only for no time, and then steps over any gap to the next.
        knots = np.maximum.accumulate(np.column_stack([begins, ends, np.append(begins[1:], 0)]).ravel())
        rows = (MOST_POINTS * np.arange(len(table))[:, None] + _POWERS[[0, -1, -1]]).ravel()
        chains.append((drone, knots, rows, (_TO_BEZIER @ series.transpose(0, 2, 1)).reshape(-1, 3)))

    names, owned = [drone.removesuffix(".csv") for drone in legs], list(legs.values())

    def rewrite(moves: Mapping[int, Move]) -> dict[str, bytes]:
        owners = {name: drone for drone in moves for name in owned[drone]}
        return {name: _moved(*tables[name], times[name][:-1], moves[drone]) for name, drone in owners.items()}

    understood = ["Crazyswarm polynomials, flown at their own coordinates (relative=False, timescale=1)"]
    if most > 1:
        understood.append(f"{most} legs; each begins once every drone has ended the one before")
    plan = Plan(names, joined(chains), understood, [], rewrite, _SETPOINT_SECONDS, stops=stops.tolist())
    if moving := plan.check_ends():
        plan.warnings.append(f"Not at rest at the start or at the end: {listed(moving, 6)}")
    return plan
