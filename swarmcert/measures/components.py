"""Connected components, by a union-find in which a parent always precedes its child."""

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel


@kernel
def join(parent: Array, one: int, other: int) -> bool:
    """Returns whether the two were apart."""
    apart = False
    while parent[one] != parent[other]:
        if parent[one] < parent[other]:
            one, other = other, one
        above = parent[one]
        parent[one] = parent[other]
        apart, one = above == one, int(above)
    return apart


@kernel
def number(parent: Array, nodes: int) -> int:
    """Replace each parent by its component, numbered from 0 in order of first members, and count them."""
    count = 0
    for i in range(nodes):
        if parent[i] == i:
            parent[i], count = count, count + 1
        else:
            parent[i] = parent[parent[i]]
    return count


def components(neighbours: Array, linked: Array) -> Array:
    """The component of each node, where node i is joined to `neighbours[i, k]` if `linked[i, k]`."""
    parent = np.arange(len(neighbours), dtype=np.int32)
    _connect(neighbours, linked, parent)
    return parent


@kernel
def _connect(neighbours: Array, linked: Array, parent: Array) -> None:
    for i in range(len(parent)):
        for k in range(neighbours.shape[1]):
            if linked[i, k]:
                join(parent, i, np.int64(neighbours[i, k]))
    number(parent, len(parent))
