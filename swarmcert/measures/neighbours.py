"""Exact nearest neighbours from a k-d tree that is searched a leaf at a time.

The points of a leaf want nearly the same neighbours, so they share one walk of the tree. Unlike a grid
of cells, a tree has no length scale: stragglers, far-apart parts and coincident points stay cheap.
"""

import sys
from typing import Any, NamedTuple

import numba
import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import FINITE, instead_of, kernel, step
from swarmcert.core.errors import InputError
from swarmcert.core.threads import in_ranges

NEIGHBOURS = 7
"""How many others a starling attends to."""
LEAF_SIZE = 32
FEW = 64
"""Up to this many points, trying every pair is quicker than building a tree."""
# The index takes the place of the last bits of a squared distance, leaving it 8 significant digits.
INDEX_BITS = 2**26 - 1


class Tree(NamedTuple):
    """Points in leaf order. Every index that a search returns is a place in that order."""

    points: Array
    """(3, n + LEAF_SIZE): padded, so that a full leaf can be read from any place."""
    order: Array
    """Where each point stood in the input."""
    boxes: Array
    """(nodes, 6): the lowest corner, then the highest."""
    nodes: Array
    """(nodes, 4): first point, end, first of two adjacent children (0 in a leaf), depth."""


def build_tree(position: Array) -> Tree:
    count = len(position)
    if count >= INDEX_BITS:
        raise InputError(f"there are {count:,} agents in one flock; give fewer than {INDEX_BITS:,}")
    points = np.zeros((3, count + LEAF_SIZE))
    points[:, :count] = position.T
    order = np.arange(count, dtype=np.int32)
    # Room for the worst case; pages that are never written cost nothing.
    boxes, nodes = np.empty((2 * count + 1, 6)), np.empty((2 * count + 1, 4), np.int32)
    used = _split(points, order, boxes, nodes) if count else 0
    return Tree(points, order, boxes[:used], nodes[:used])


def nearest(tree: Tree, count: int) -> tuple[Array, Array]:
    """Each point's `count` nearest others (all, if there are fewer), and their squared distances."""
    count = max(0, min(count, len(tree.order) - 1))
    return _search_all(tree, tree, count, sys.float_info.max)


def neighbour_graph(position: Array, count: int = NEIGHBOURS) -> tuple[Array, Array]:
    """As `nearest`, in the order and the rows of `position`."""
    if len(position) > FEW:
        tree = build_tree(position)
        index, squared = nearest(tree, count)
        place = np.empty_like(tree.order)
        place[tree.order] = np.arange(len(place))
        return tree.order.take(index.take(place, axis=0)), squared.take(place, axis=0)
    shape = len(position), max(0, min(count, len(position) - 1))
    index, squared = np.empty(shape, np.int32), np.empty(shape)
    _try_all(np.ascontiguousarray(position, np.float64), index, squared)
    return index, squared


def own_neighbours(count: int, most: int = NEIGHBOURS) -> int:
    """How many neighbours tell the spacing of `count` agents: so few that a third of them has as many."""
    return min(max((count - 1) // 3, 1), most)


def median(numbers: Array) -> float:
    """NumPy's takes ten times as long over a few."""
    ordered, count = np.sort(numbers), len(numbers)
    return (ordered.item(count // 2) + ordered.item((count - 1) // 2)) / 2


def nearest_within(tree: Tree, other: Tree, distance: float) -> Array:
    """For each point of `tree`, the nearest point of `other` closer than `distance`, or -1."""
    return _search_all(tree, other, 1, distance**2)[0][:, 0]


def _search_all(tree: Tree, other: Tree, count: int, limit: float) -> tuple[Array, Array]:
    index, squared = np.full((len(tree.order), count), -1, np.int32), np.empty((len(tree.order), count))
    if index.size and len(other.order):
        leaves = tree.nodes[tree.nodes[:, 2] == 0]
        # In the order of the points, so that consecutive walks find their data in the cache.
        leaves = leaves[np.argsort(leaves[:, 0])]
        searched = (other.points, other.boxes, other.nodes, int(other.nodes[:, 3].max()))
        task = (leaves, tree.points, searched, other is tree, limit)
        in_ranges(_search, len(leaves), len(index), *task, index, squared)
    return index, squared


@kernel
def _try_all(points: Array, index: Array, squared: Array) -> None:
    for i in range(len(points)):
        found = 0
        for j in range(len(points)):
            if i != j:
                x, y, z = (
                    points[i, 0] - points[j, 0],
                    points[i, 1] - points[j, 1],
                    points[i, 2] - points[j, 2],
                )
                length, at = x * x + y * y + z * z, found
                while at and squared[i, at - 1] > length:
                    if at < index.shape[1]:
                        index[i, at], squared[i, at] = index[i, at - 1], squared[i, at - 1]
                    at -= 1
                if at < index.shape[1]:
                    index[i, at], squared[i, at] = j, length
                found += found < index.shape[1]


@kernel(flags=FINITE)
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


@instead_of(lambda mask: np.uint64((int(mask) & -int(mask)).bit_length() - 1))
def _lowest_bit(_context: Any, mask: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(numba.boolean, True))

    return numba.uint64(mask), generate


@step(*FINITE)
def _gap(box: tuple[float, ...], x: float, y: float, z: float) -> float:
    """The squared distance from a point to a box."""
    dx = max(box[0] - x, x - box[3], 0.0)
    dy = max(box[1] - y, y - box[4], 0.0)
    dz = max(box[2] - z, z - box[5], 0.0)
    return dx * dx + dy * dy + dz * dz


@step()
def _box(boxes: Array, node: int) -> tuple[float, ...]:
    return boxes[node, 0], boxes[node, 1], boxes[node, 2], boxes[node, 3], boxes[node, 4], boxes[node, 5]


@kernel(flags=FINITE)
def _search(
    first: int,
    last: int,
    leaves: Array,
    queries: Array,
    tree: tuple[Array, Array, Array, int],
    same: bool,
    limit: float,
    index: Array,
    squared: Array,
) -> None:
    """Fill the rows of `index` and `squared` for the queries in `leaves[first:last]`.

    Whole leaves are tested in loops of fixed length, which compile to vector instructions and leave a
    mask of bits. A candidate is one integer, its distance above its index, and so sorts without branches.
    """
    points, boxes, nodes, depth = tree
    count = index.shape[1]
    waiting, best = np.empty(depth + 2, np.int32), np.empty((LEAF_SIZE, count), np.int64)
    own, bound, distance = np.empty((3, LEAF_SIZE)), np.empty(LEAF_SIZE), np.empty(LEAF_SIZE)
    nobody = np.float64(limit).view(np.int64) | INDEX_BITS
    for leaf in range(first, last):
        start, size = leaves[leaf, 0], leaves[leaf, 1] - leaves[leaf, 0]
        for q in range(LEAF_SIZE):
            for axis in range(3):
                own[axis, q] = queries[axis, start + q]
            bound[q] = limit if q < size else 0.0
            for k in range(count):
                best[q, k] = nobody
        waiting[0], top = 0, 1
        while top:
            top -= 1
            node = waiting[top]
            box, child, wanting = _box(boxes, node), nodes[node, 2], np.int64(0)
            for lane in range(LEAF_SIZE):
                wanting |= np.int64(_gap(box, own[0, lane], own[1, lane], own[2, lane]) < bound[lane]) << lane
            if child and wanting:
                query = _lowest_bit(wanting)
                x, y, z = own[0, query], own[1, query], own[2, query]
                near = int(_gap(_box(boxes, child + 1), x, y, z) < _gap(_box(boxes, child), x, y, z))
                waiting[top], waiting[top + 1] = child + 1 - near, child + near
                top += 2
                continue
            base = np.uint64(nodes[node, 0])
            while wanting:
                query = _lowest_bit(wanting)
                wanting &= wanting - 1
                x, y, z = own[0, query], own[1, query], own[2, query]
                worst, closer = bound[query], np.int64(0)
                for lane in range(LEAF_SIZE):
                    p = base + np.uint64(lane)
                    length = (points[0, p] - x) ** 2 + (points[1, p] - y) ** 2 + (points[2, p] - z) ** 2
                    distance[lane] = length
                    closer |= np.int64(length < worst) << lane
                closer &= (1 << (nodes[node, 1] - nodes[node, 0])) - 1
                if same and nodes[node, 0] == start:
                    closer &= ~(1 << np.int64(query))
                while closer:
                    p = _lowest_bit(closer)
                    closer &= closer - 1
                    new = (np.float64(distance[p]).view(np.int64) & ~INDEX_BITS) | np.int64(base + p)
                    for k in range(count):
                        best[query, k], new = min(best[query, k], new), max(best[query, k], new)
                bound[query] = np.int64(best[query, count - 1] & ~INDEX_BITS).view(np.float64)
        for q in range(size):
            for k in range(count):
                index[start + q, k] = best[q, k] & INDEX_BITS if best[q, k] != nobody else -1
                squared[start + q, k] = np.int64(best[q, k] & ~INDEX_BITS).view(np.float64)
