"""Reading a pursuit game's tables, in compiled loops that need no JAX."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import REORDERED, kernel, step
from swarmcert.solver.march.lattice import WINDOW, Lattice

# atan(t) / t on [0, 1] as a polynomial in t², to 2e-8 (Abramowitz and Stegun, 4.4.49).
_ATAN = (
    0.0028662257,
    -0.0161657367,
    0.0429096138,
    -0.0752896400,
    0.1065626393,
    -0.1420889944,
    0.1999355085,
    -0.3333314528,
    1.0,
)
_BLOCK = 512


class Geometry(NamedTuple):
    """A lattice in the game's units, in the form that compiled code takes."""

    radius: float
    core: float
    quantum: float
    core_cells: int
    tail_cells: int
    angles: int

    @classmethod
    def of(cls, lattice: Lattice, radius: float) -> Geometry:
        lengths = radius, lattice.core * radius, lattice.quantum * radius
        return cls(*lengths, lattice.core_cells, lattice.tail_cells, lattice.angles)

    @property
    def window(self) -> float:
        return WINDOW * self.core


@step(*REORDERED)
def _split(index: float, most: int) -> tuple[Any, float]:
    whole = np.floor(index)
    whole = whole if whole > 0.0 else 0.0
    whole = whole if whole < most else float(most)
    return np.int32(whole), min(index - whole, 1.0)


@step(*REORDERED)
def _locate(geometry: Geometry, x: float, y: float, theta: float) -> tuple:
    """The range; the first corner of the state's cell, its other two as steps; and the weights."""
    angles = geometry.angles
    distance = math.sqrt(x * x + y * y)
    # A polynomial vectorises, unlike the library's atan2.
    t = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-300)
    s, c = t * t, _ATAN
    head = (((c[0] * s + c[1]) * s + c[2]) * s + c[3]) * s + c[4]
    alpha = t * ((((head * s + c[5]) * s + c[6]) * s + c[7]) * s + c[8])
    alpha = math.pi / 2 - alpha if abs(y) > abs(x) else alpha
    alpha = math.pi - alpha if x < 0 else alpha
    beta = (alpha + (theta if y < 0 else -theta)) * (0.5 / math.pi)

    cores = distance / geometry.core
    tail = (1 - 1 / max(cores, 1.0)) * (geometry.tail_cells / (1 - 1 / WINDOW))
    cells = geometry.core_cells + geometry.tail_cells
    ring, outward = _split(geometry.core_cells * min(cores, 1.0) + tail, cells - 1)
    row, along_alpha = _split(alpha * (angles * 0.5 / math.pi), angles // 2 - 1)
    column, along_beta = _split((beta - np.floor(beta)) * angles, angles - 1)
    across = 1 if column < angles - 1 else 1 - angles
    corner = (ring * (angles // 2 + 1) + row) * angles + column
    middle = angles if along_alpha > along_beta else across
    low, high = min(along_alpha, along_beta), max(along_alpha, along_beta)
    return distance, corner, middle, angles + across, outward, low, high


@step(*REORDERED)
def _triangle(entries: Array, at: int, middle: int, last: int, low: float, high: float) -> float:
    first, second = entries[np.uint64(at)], entries[np.uint64(at + 2 * middle)]
    return first + high * (second - first) + low * (entries[np.uint64(at + 2 * last)] - second)


@step(*REORDERED)
def _blend(
    entries: Array, angles: int, corner: int, middle: int, last: int, outward: float, low: float, high: float
) -> float:
    inner, outer = 2 * corner, 2 * (corner + (angles // 2 + 1) * angles)
    left = _triangle(entries, inner, middle, last, low, high)
    right = _triangle(entries, inner + 1, middle, last, low, high)
    left += outward * (_triangle(entries, outer, middle, last, low, high) - left)
    right += outward * (_triangle(entries, outer + 1, middle, last, low, high) - right)
    return max(left, right)


@kernel(flags=REORDERED)
def look_between(
    tables: Array, geometry: Geometry, which: Array, first: Array, last: Array, states: Array, values: Array
) -> int:
    """Fill `values`, (3, states), with a `Bracket`, and count the states beyond the window, which get NaN.

    A capture counts from stage `first` until `last` (one for all, or one each). `which` has the table for
    each pair of whole stages.
    """
    entries, nodes, flat = tables.reshape(-1), tables[0].size // 2, states.reshape(-1)
    places, weights = np.empty((3, _BLOCK), np.int32), np.empty((3, _BLOCK))
    beyond = 0
    # Two passes over a block, so that the arithmetic of the first vectorises.
    for start in range(0, len(states), _BLOCK):
        block, found = flat[3 * start : 3 * (start + _BLOCK)], values[0, start : start + _BLOCK]
        for i in range(len(found)):
            distance, corner, middle, far, outward, low, high = _locate(
                geometry, block[3 * i], block[3 * i + 1], block[3 * i + 2]
            )
            places[0, i], places[1, i], places[2, i] = corner, middle, far
            weights[0, i], weights[1, i], weights[2, i] = outward, low, high
            inside = distance <= WINDOW * geometry.core
            found[i] = distance if inside else np.nan
            beyond += not inside
        for i in range(len(found)):
            own = start + i if len(first) > 1 else 0
            opens, closes = first[own], last[own]
            if opens > closes:
                found[i] = values[1, start + i] = values[2, start + i] = np.inf
                continue
            # A time within rounding of a stage reads that stage alone.
            earlier, later = int(opens + 1e-8), math.ceil(opens - 1e-8)
            sooner, latest = int(closes + 1e-8), math.ceil(closes - 1e-8)
            cut, lower, upper = later - earlier + latest - sooner, 0.0, np.inf
            for side in range(2 if cut and later <= sooner else 1):
                corner = (which[later, sooner] if side else which[earlier, latest]) * nodes + places[0, i]
                outward, low, high = weights[0, i], weights[1, i], weights[2, i]
                change = _blend(
                    entries, geometry.angles, corner, places[1, i], places[2, i], outward, low, high
                )
                upper = found[i] + geometry.quantum * change - geometry.radius
                lower = lower if side else upper
            upper = max(upper, lower)
            found[i] = lower + (opens - earlier + latest - closes) / cut * (upper - lower) if cut else lower
            values[1, start + i], values[2, start + i] = lower, upper if later <= sooner else np.inf
    return beyond


@kernel(flags=REORDERED)
def look_ahead(
    tables: Array,
    geometry: Geometry,
    which: Array,
    shares: Array,
    counts: Array,
    states: Array,
    evader: Array,
    pursuer: Array,
) -> Array:
    """The rows of `evader` and `pursuer` that guarantee each the most, one step before the tables `which`.

    Each state has a column of tables, blended by `shares`.
    A row is a step's displacement (x + iy), its turn as a unit complex number, its turn, and the places
    from which it captures at the step's two ends: for a pursuer, those of one delay later.
    `counts` says whether a capture during the step would count.
    """
    entries, nodes = tables.reshape(-1), tables[0].size // 2
    choices, pursuers_worst = np.zeros((2, len(states)), np.int64), np.empty(len(pursuer))
    for i in range(len(states)):
        sight, theta = complex(states[i, 0], states[i, 1]), states[i, 2]
        facing = complex(math.cos(theta), math.sin(theta))
        pursuers_worst[:] = -np.inf
        evaders_best = -np.inf
        for a in range(len(evader)):
            evaders_worst = np.inf
            for b in range(len(pursuer)):
                chord = facing * pursuer[b, 0] - evader[a, 0]
                end = (sight + chord) * evader[a, 1].conjugate()
                distance, corner, middle, last, outward, low, high = _locate(
                    geometry, end.real, end.imag, theta + pursuer[b, 2].real - evader[a, 2].real
                )
                change = 0.0
                for k in range(len(which)):
                    weight = shares[k, i]
                    if weight > 0:
                        at = corner + which[k, i] * nodes
                        change += weight * _blend(
                            entries, geometry.angles, at, middle, last, outward, low, high
                        )
                outcome = later = distance + geometry.quantum * change
                if counts[i]:
                    first = sight + facing * pursuer[b, 3]
                    chord = sight + facing * pursuer[b, 4] - evader[a, 0] - first
                    share = -(first * chord.conjugate()).real / (chord.real**2 + chord.imag**2 + 1e-300)
                    nearest = first + min(max(share, 0.0), 1.0) * chord
                    outcome = min(later, math.sqrt(nearest.real**2 + nearest.imag**2))
                # Where the closest moment is now, all controls tie: prefer the better future.
                outcome += 1e-3 * later
                evaders_worst = min(evaders_worst, outcome)
                pursuers_worst[b] = max(pursuers_worst[b], outcome)
            if evaders_worst > evaders_best:
                evaders_best, choices[0, i] = evaders_worst, a
        choices[1, i] = np.argmin(pursuers_worst)
    return choices
