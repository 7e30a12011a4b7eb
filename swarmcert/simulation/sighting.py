"""Whom each bird heeds: its nearest, with distances told apart to three digits, sixteen birds at a time.

It is the largest cost of a great flock's step. `benchmarks.simulation` times it beside the exact search.
"""

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import COMPILED, FINITE, kernel, step
from swarmcert.core.threads import in_ranges
from swarmcert.measures.neighbours import LEAF_SIZE, Tree, nearest
from swarmcert.simulation.lanes import AT_ONCE, LANES, NOBODY, TICKETS, absorb, first_wanting

WIDEST = 2000
"""In spacings. Across a wider flock, 32 bits would blur the places of neighbours."""


def heeded(tree: Tree, count: int, spacing: float) -> Array:
    """As the indices that `nearest` gives."""
    birds, (low, high) = len(tree.order), tree.boxes[0].reshape(2, 3)
    # With the compiler off there are no vector instructions.
    if COMPILED and birds > count and (high - low).max() <= WIDEST * spacing:
        centre = (low + high) / 2
        points = ((tree.points - centre[:, None]) * (1 / spacing)).astype(np.float32)
        boxes = ((tree.boxes - np.tile(centre, 2)) * (1 / spacing)).astype(np.float32)
        points[:, birds:] = points[:, birds - 1 : birds]
        groups = -(-birds // LANES)
        found = np.empty((groups * LANES, count), np.int32)
        in_ranges(_search, groups, birds, points, boxes, tree.nodes, int(tree.nodes[:, 3].max()), found)
        if found[::LANES, 0].min() >= 0:
            return found[:birds]
    return nearest(tree, count)[0]


@step(*FINITE)
def _gap(points: Array, point: int, boxes: Array, node: int) -> np.float32:
    """From a point to a node's box, along the axes."""
    gap = np.float32(0)
    for axis in range(3):
        gap += max(
            boxes[node, axis] - points[axis, point],
            points[axis, point] - boxes[node, axis + 3],
            np.float32(0),
        )
    return gap


@kernel(flags=FINITE)
def _search(
    first: int, last: int, points: Array, boxes: Array, nodes: Array, depth: int, found: Array
) -> None:
    """A group that would run out of tickets, a leaf's worth to each leaf that it opens, gets -1."""
    count = found.shape[1]
    waiting, opened = np.empty(depth + 2, np.int32), np.empty(TICKETS // LEAF_SIZE, np.int32)
    best, scratch = np.empty((count, LANES), np.int32), np.empty((LEAF_SIZE + AT_ONCE, LANES), np.int32)
    for own in range(first * LANES, last * LANES, LANES):
        for k in range(count):
            for lane in range(LANES):
                best[k, lane] = NOBODY
        waiting[0], top, leaves = 0, 1, 0
        while top and leaves < len(opened):
            top -= 1
            node = waiting[top]
            lane, child = first_wanting(points, own, best, boxes, node), nodes[node, 2]
            if lane == LANES:
                continue
            if child:
                point = own + lane
                near = int(_gap(points, point, boxes, child + 1) < _gap(points, point, boxes, child))
                waiting[top], waiting[top + 1] = child + 1 - near, child + near
                top += 2
            else:
                absorb(points, own, best, nodes[node, 0], nodes[node, 1], leaves * LEAF_SIZE, scratch)
                opened[leaves] = nodes[node, 0]
                leaves += 1
        for lane in range(LANES):
            for k in range(count):
                ticket = best[k, lane] & (TICKETS - 1)
                found[own + lane, k] = -1 if top else opened[ticket // LEAF_SIZE] + ticket % LEAF_SIZE
