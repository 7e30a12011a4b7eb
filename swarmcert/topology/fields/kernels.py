"""The loops over cells and agents, compiled. Tests hold each one to its SciPy equivalent.

Images are passed flat, so that one compilation serves the plane and space. Callers allocate, since
NumPy's functions are slow to compile.
"""

import math

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.measures.components import join, number

_compiled = kernel(flags=["contract"])


@_compiled
def label_runs(
    cells: Array,
    seeds: Array,
    wanted: bool,
    slack: int,
    height: int,
    width: int,
    runs: Array,
    labels: Array,
    seeded: Array,
) -> tuple[int, int]:
    """Label the regions where `cells` is `wanted` from 1, in reading order, and mark those with a seed.

    Runs of cells along a line are joined to the earlier runs that they overlap, give or take `slack`:
    0 joins by faces, 1 by corners too. `runs` is scratch space: four rows with a column per run.
    False cells must fill the border, so the runs at the ends of lines are known to be joined.
    Returns the number of regions, and of those with a seed.
    """
    firsts, starts, ends, parents = runs[0], runs[1], runs[2], runs[3]
    count = 0
    for line in range(len(cells) // width):
        at, stop = line * width, (line + 1) * width
        firsts[line] = count
        while at < stop:
            while at < stop and cells[np.uint64(at)] != wanted:
                at += 1
            start = at
            while at < stop and cells[np.uint64(at)] == wanted:
                at += 1
            if start < at:
                starts[count], ends[count], parents[count] = start, at, count
                count += 1
        if firsts[line] == count:
            continue
        row = line % height
        if not wanted:
            parents[firsts[line]] = parents[count - 1] = 0
        # The line before in this plane, then those of the plane before.
        for side in range(1 if line < height else 2 + 2 * slack):
            down = -1 if side == 0 else (0, 0, -1, 1)[side]
            if not 0 <= row + down < height:
                continue
            before = line + down - (height if side else 0)
            run, other, shift = firsts[line] + 0, firsts[before] + 0, (line - before) * width
            if not wanted and count - run <= 2 and firsts[before + 1] - other <= 2:
                continue
            while run < count and other < firsts[before + 1]:
                if starts[other] + shift < ends[run] + slack and starts[run] < ends[other] + shift + slack:
                    join(parents, other, run)
                if ends[other] + shift < ends[run]:
                    other += 1
                else:
                    run += 1
    regions, lasting = number(parents, count), 0
    for run in range(count):
        label, hit = parents[run] + 1, False
        for cell in range(np.uint64(starts[run]), np.uint64(ends[run])):
            labels[cell] = label
            hit |= seeds[cell] == wanted
        if hit and not seeded[label]:
            seeded[label] = True
            lasting += 1
    return regions, lasting


@_compiled
def gather(position: Array, axes: int, points: Array, rows: Array, box: Array) -> int:
    """Copy the agents known along the first axes to columns of `points`, and count them.

    `rows` gets their rows, and `box` their lowest and highest corner.
    """
    count = 0
    x0 = y0 = z0 = math.inf
    x1 = y1 = z1 = -math.inf
    for row in range(len(position)):
        x, y, z = position[row, 0], position[row, 1], position[row, 2]
        if math.isfinite(x + y + z if axes == 3 else x + y):
            at = np.uint64(count)
            points[0, at], points[1, at], points[2, at], rows[at] = x, y, z, row
            x0, y0, z0 = x if x < x0 else x0, y if y < y0 else y0, z if z < z0 else z0
            x1, y1, z1 = x if x > x1 else x1, y if y > y1 else y1, z if z > z1 else z1
            count += 1
    box[0], box[1], box[2], box[3], box[4], box[5] = x0, y0, z0, x1, y1, z1
    return count


@_compiled
def read_patches(labels: Array, points: Array, cell: float, patches: Array, found: Array) -> None:
    for patch in range(len(patches)):
        for point in range(len(points)):
            at = 0
            for axis in range(patches.shape[2]):
                along = (points[point, axis] - patches[patch, 0, axis]) / cell + 0.5
                if not 0 <= along < patches[patch, 1, axis]:
                    at = -1
                    break
                at += (int(along) + int(patches[patch, 2, axis])) * int(patches[patch, 3, axis])
            if at >= 0 and labels[at] > found[point]:
                found[point] = labels[at]


@_compiled
def deposit(image: Array, points: Array, chosen: Array, cell: float, patches: Array, patch: int) -> None:
    """Share each chosen agent, a column of `points`, between the four or eight cells around it."""
    solid = patches.shape[2] == 3
    x0 = patches[patch, 0, 0] - patches[patch, 2, 0] * cell
    y0 = patches[patch, 0, 1] - patches[patch, 2, 1] * cell
    z0 = patches[patch, 0, -1] - patches[patch, 2, -1] * cell
    row, column = np.uint64(patches[patch, 3, 0]), np.uint64(patches[patch, 3, 1])
    for agent in range(len(chosen)):
        if not chosen[agent]:
            continue
        x, y = (points[0, agent] - x0) / cell, (points[1, agent] - y0) / cell
        z = (points[2, agent] - z0) / cell if solid else 0.0
        at = np.uint64(int(x)) * row + np.uint64(int(y)) * column + np.uint64(int(z))
        x, y, share = x - int(x), y - int(y), 1 - (z - int(z))
        for _ in range(1 + solid):
            image[at] += (1 - x) * (1 - y) * share
            image[at + column] += (1 - x) * y * share
            image[at + row] += x * (1 - y) * share
            image[at + row + column] += x * y * share
            at, share = at + np.uint64(1), 1 - share


@_compiled
def convolve(source: Array, taps: Array, stride: int, target: Array) -> None:
    """Fill `target` with `source` blurred along one axis. Empty borders stop any wrap."""
    reach, size = len(taps) // 2 * stride, len(source)
    for start in range(0, size, 2048):
        stop = start + 2048 if start + 2048 < size else size
        for cell in range(np.uint64(start), np.uint64(stop)):
            target[cell] = 0
        for tap in range(len(taps)):
            shift, weight = tap * stride - reach, taps[tap]
            first = start if start + shift > 0 else -shift
            last = stop if stop + shift < size else size - shift
            into, out_of = np.uint64(first), np.uint64(first + shift)
            for step in range(last - first):
                target[into + np.uint64(step)] += weight * source[out_of + np.uint64(step)]


@_compiled
def nearest_squared(points: Array, queries: Array, axes: int, nearest: Array) -> None:
    """Fill column i of `nearest` with query i's least squared distances, other than 0, over the first axes.

    Every pair is tried, so this is for samples of fixed size. The last row of `nearest` is scratch space.
    """
    ranks, count, rise = len(nearest) - 1, queries.shape[1], axes - 2.0
    for rank in range(ranks):
        for query in range(count):
            nearest[rank, query] = math.inf
    squared = nearest[ranks]
    for other in range(len(points)):
        x, y, z = points[other, 0], points[other, 1], points[other, axes - 1]
        for query in range(count):
            distance = (queries[0, query] - x) ** 2 + (queries[1, query] - y) ** 2
            distance += rise * (queries[axes - 1, query] - z) ** 2
            squared[query] = distance if distance > 0 else math.inf
        for rank in range(ranks):
            kept = nearest[rank]
            for query in range(count):
                old, new = kept[query], squared[query]
                kept[query] = new if new < old else old
                squared[query] = old if new < old else new


@_compiled
def chamfer(depth: Array, steps: Array, lengths: Array) -> float:
    """Lower each inner cell to its distance from a zero, by `steps` there and back. Gives the greatest."""
    deepest, border = 0.0, steps[0]
    for sign in (1, -1):
        deepest = 0.0
        for index in range(border, len(depth) - border):
            at = index if sign > 0 else len(depth) - 1 - index
            least = depth[np.uint64(at)]
            if least:
                for step in range(len(steps)):
                    through = depth[np.uint64(at - sign * steps[step])] + lengths[step]
                    least = through if through < least else least
                depth[np.uint64(at)] = least
                deepest = least if least > deepest else deepest
    return deepest


@_compiled
def paint_least(
    field: Array, masks: Array, points: Array, values: Array, start: complex, cell: float, levels: tuple
) -> int:
    """Lower `field` to `values` at `points` (x + iy), and add those at or under each level to its mask.

    Returns which point has the least value.
    """
    least = 0
    for point in range(len(points)):
        offset, value = points[point] - start, values[point]
        row, column = int(offset.real / cell + 0.5), int(offset.imag / cell + 0.5)
        if value < field[row, column]:
            field[row, column] = value
        masks[0, row, column] |= value <= levels[0]
        masks[1, row, column] |= value <= levels[1]
        if value < values[least]:
            least = point
    return least


@_compiled
def trace_zero(field: Array, width: int, cell: float, patches: Array, visited: Array, lines: Array) -> int:
    """Walk round {field ≤ 0}, writing closed lines, each followed by NaN. Returns the rows written."""
    steps, down, across, count = (-1, width, 1, -width), (0, 1, 0, -1), (-1, 0, 1, 0), 0
    for patch in range(len(patches)):
        top, left = int(patches[patch, 2, 0]), int(patches[patch, 2, 1])
        for row in range(top, top + int(patches[patch, 1, 0])):
            for start in range(row * width + left, row * width + left + int(patches[patch, 1, 1])):
                if field[start] > 0 or field[start - 1] <= 0 or visited[start]:
                    continue
                # The walk stands on a cell inside, and faces one outside.
                at, facing = start, 0
                while True:
                    share = field[at] / (field[at] - field[at + steps[facing]])
                    lines[count, 0] = patches[patch, 0, 0] + (at // width - top + share * down[facing]) * cell
                    lines[count, 1] = (
                        patches[patch, 0, 1] + (at % width - left + share * across[facing]) * cell
                    )
                    count += 1
                    if facing == 0:
                        if visited[at]:
                            break
                        visited[at] = True
                    beside = at + steps[(facing + 1) % 4]
                    if field[beside] > 0:
                        facing = (facing + 1) % 4
                    elif field[beside + steps[facing]] > 0:
                        at = beside
                    else:
                        at, facing = beside + steps[facing], (facing + 3) % 4
                lines[count, 0] = lines[count, 1] = math.nan
                count += 1
    return count
