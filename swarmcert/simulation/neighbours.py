"""Exact nearest neighbours from a k-d tree that is searched a leaf at a time.

The points of a leaf want nearly the same neighbours, so they share one walk of the tree. Unlike a grid
of cells, a tree has no length scale: stragglers, far-apart parts and coincident points stay cheap.
"""

from typing import NamedTuple

import numpy as np

from swarmcert.arrays import Array
from swarmcert.simulation.threads import in_ranges, kernel

LEAF_SIZE = 24


class Tree(NamedTuple):
    """Points in leaf order. Every index that a search returns is a place in that order."""

    points: Array
    """(3, n)"""
    order: Array
    """Where each point stood in the input."""
    boxes: Array
    """(nodes, 6): the lowest corner, then the highest."""
    nodes: Array
    """(nodes, 4): first point, end, first of two adjacent children (0 in a leaf), depth."""


def build_tree(position: Array) -> Tree:
    count = len(position)
    points = np.array(position.T, dtype=np.float64, order="C")
    order = np.arange(count, dtype=np.int32)
    # Room for the worst case; pages that are never written cost nothing.
    boxes, nodes = np.empty((2 * count + 1, 6)), np.empty((2 * count + 1, 4), np.int32)
    used = _split(points, order, boxes, nodes) if count else 0
    return Tree(points, order, boxes[:used], nodes[:used])


def nearest(tree: Tree, count: int) -> tuple[Array, Array]:
    """Each point's `count` nearest others (all, if there are fewer), and their squared distances."""
    count = max(0, min(count, len(tree.order) - 1))
    index = np.empty((len(tree.order), count), np.int32)
    squared = np.full(index.shape, np.inf)
    _search_all(tree, tree, True, index, squared)
    return index, squared


def nearest_within(tree: Tree, other: Tree, distance: float) -> Array:
    """For each point of `tree`, the nearest point of `other` closer than `distance`, or -1."""
    index = np.full((len(tree.order), 1), -1, np.int32)
    _search_all(tree, other, False, index, np.full(index.shape, distance**2))
    return index[:, 0]


def boxes_within(tree: Tree, other: Tree, distance: float) -> bool:
    if not len(tree.order) or not len(other.order):
        return False
    one, two = tree.boxes[0], other.boxes[0]
    return bool((one[:3] - two[3:] < distance).all() and (two[:3] - one[3:] < distance).all())


def _search_all(tree: Tree, other: Tree, same: bool, index: Array, squared: Array) -> None:
    if index.size and len(other.order):
        leaves = tree.nodes[tree.nodes[:, 2] == 0]
        # In the order of the points, so that consecutive walks find their data in the cache.
        leaves = leaves[np.argsort(leaves[:, 0])]
        depth = int(other.nodes[:, 3].max())
        searched = (other.points, other.boxes, other.nodes, depth, same)
        in_ranges(_search, len(leaves), len(index), leaves, tree.points, *searched, index, squared)


@kernel
def _split(points: Array, order: Array, boxes: Array, nodes: Array) -> int:
    """Cut each node across its longest side, at the mean. Returns the number of nodes."""
    waiting = np.empty(len(nodes), np.int32)
    nodes[0, 0], nodes[0, 1], nodes[0, 3], waiting[0] = 0, len(order), 0, 0
    used, top = 1, 1
    while top:
        top -= 1
        node = waiting[top]
        start, stop = nodes[node, 0], nodes[node, 1]
        xs, ys, zs = points[0, start:stop], points[1, start:stop], points[2, start:stop]
        x0, y0, z0, x1, y1, z1 = xs[0], ys[0], zs[0], xs[0], ys[0], zs[0]
        sum_x = sum_y = sum_z = 0.0
        for i in range(len(xs)):
            x, y, z = xs[i], ys[i], zs[i]
            x0, y0, z0, x1, y1, z1 = min(x0, x), min(y0, y), min(z0, z), max(x1, x), max(y1, y), max(z1, z)
            sum_x, sum_y, sum_z = sum_x + x, sum_y + y, sum_z + z
        box = boxes[node]
        box[0], box[1], box[2], box[3], box[4], box[5] = x0, y0, z0, x1, y1, z1
        nodes[node, 2] = 0
        if len(xs) <= LEAF_SIZE:
            continue
        along, total = (xs, sum_x) if x1 - x0 >= y1 - y0 else (ys, sum_y)
        if z1 - z0 > max(x1 - x0, y1 - y0):
            along, total = zs, sum_z
        cut, below, names = total / len(xs), np.uint64(0), order[start:stop]
        for i in range(len(xs)):
            # Swapping every time is faster than a branch that cannot be predicted.
            is_below = along[i] < cut
            xs[i], xs[below] = xs[below], xs[i]
            ys[i], ys[below] = ys[below], ys[i]
            zs[i], zs[below] = zs[below], zs[i]
            names[i], names[below] = names[below], names[i]
            below += np.uint64(is_below)
        middle = start + np.int64(below)
        if middle in (start, stop):  # coincident points
            middle = (start + stop) // 2
        nodes[node, 2] = used
        nodes[used, 0], nodes[used, 1], nodes[used + 1, 0], nodes[used + 1, 1] = start, middle, middle, stop
        nodes[used, 3] = nodes[used + 1, 3] = nodes[node, 3] + 1
        waiting[top], waiting[top + 1] = used + 1, used
        used, top = used + 2, top + 2
    return used


@kernel
def _gap(boxes: Array, node: int, x: float, y: float, z: float) -> float:
    """The squared distance from a point to a node's box."""
    dx = max(boxes[node, 0] - x, x - boxes[node, 3], 0.0)
    dy = max(boxes[node, 1] - y, y - boxes[node, 4], 0.0)
    dz = max(boxes[node, 2] - z, z - boxes[node, 5], 0.0)
    return dx * dx + dy * dy + dz * dz


@kernel
def _search(
    first: int,
    last: int,
    leaves: Array,
    queries: Array,
    points: Array,
    boxes: Array,
    nodes: Array,
    depth: int,
    same: bool,
    index: Array,
    squared: Array,
) -> None:
    """Improve the sorted rows of `index` and `squared` for the queries in `leaves[first:last]`."""
    worst = index.shape[1] - 1
    waiting = np.empty(depth + 2, np.int32)
    bound, wanting = np.empty(LEAF_SIZE), np.empty(LEAF_SIZE + 1, np.int64)
    distance, closer = np.empty(LEAF_SIZE), np.empty(LEAF_SIZE + 1, np.int64)
    for leaf in range(first, last):
        start, stop = leaves[leaf, 0], leaves[leaf, 1]
        qx, qy, qz = queries[0, start:stop], queries[1, start:stop], queries[2, start:stop]
        for q in range(len(qx)):
            bound[q] = squared[start + q, worst]
        waiting[0], top = 0, 1
        while top:
            top -= 1
            node = waiting[top]
            child = nodes[node, 2]
            if child:
                for q in range(len(qx)):
                    if _gap(boxes, node, qx[q], qy[q], qz[q]) < bound[q]:
                        x, y, z = qx[q], qy[q], qz[q]
                        near = int(_gap(boxes, child + 1, x, y, z) < _gap(boxes, child, x, y, z))
                        waiting[top], waiting[top + 1] = child + 1 - near, child + near
                        top += 2
                        break
                continue
            wanted = 0
            for q in range(len(qx)):
                wanting[wanted] = q
                wanted += _gap(boxes, node, qx[q], qy[q], qz[q]) < bound[q]
            base, end = nodes[node, 0], nodes[node, 1]
            px, py, pz = points[0, base:end], points[1, base:end], points[2, base:end]
            for w in range(wanted):
                q = wanting[w]
                x, y, z, limit, row, found = qx[q], qy[q], qz[q], bound[q], start + q, 0
                for p in range(len(px)):
                    distance[p] = (px[p] - x) ** 2 + (py[p] - y) ** 2 + (pz[p] - z) ** 2
                    closer[found] = p
                    found += distance[p] < limit
                best, names = squared[row], index[row]
                for c in range(found):
                    new, name = distance[closer[c]], base + closer[c]
                    if new < best[worst] and not (same and name == row):
                        place = worst
                        while place and best[place - 1] > new:
                            best[place], names[place] = best[place - 1], names[place - 1]
                            place -= 1
                        best[place], names[place] = new, name
                bound[q] = best[worst]
