"""The loops of a solid that grows a cell at a time: when each is born, and when it is filled in.

Counting cells gives the number of loops in one solid, but not which of them survive in a larger one.
That takes persistent cohomology. Each edge carries a word with a bit for each living loop, such that
the words round any square cancel. A square where they do not fills in the youngest of those loops.
"""

from __future__ import annotations

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.core.errors import InputError
from swarmcert.measures.components import join

WORD = 64
MAX_TANGLED_CELLS = 4_000_000
"""For solids with more loops at once than a word has bits, which go to gudhi."""


def loop_spans(shape: tuple[int, ...], order: Array, core: int, hull: int) -> Array:
    """Rows of birth and death, as places in `order`, of the loops alive after `core` or `hull` cells.

    `order` lists the flat indices of every cell but the border's, so all loops are filled in the end.
    """
    rank = np.full(shape, len(order), np.int32)
    rank.ravel()[order] = np.arange(len(order), dtype=np.int32)
    steps = np.outer([shape[1] * shape[2], shape[2], 1], [1, -1]).ravel()
    words, parent = np.zeros(6 * len(order), np.uint64), np.arange(len(order), dtype=np.int32)
    spans, scratch = np.empty((2 * WORD, 2), np.int64), np.full((3, WORD), -1)
    count = _grow(order, rank.ravel(), steps, core, hull, words, parent, scratch, spans)
    if count >= 0:
        return spans[:count]
    if rank.size > MAX_TANGLED_CELLS:
        raise InputError(
            f"the set has over {WORD} tunnels in {rank.size:,} cells; smooth it, use a margin of 0, "
            f"or give at most {MAX_TANGLED_CELLS:,} cells"
        )
    import gudhi

    cubes = gudhi.CubicalComplex(vertices=rank)
    cubes.compute_persistence(homology_coeff_field=2)
    birth, death = (spans := cubes.persistence_intervals_in_dimension(1).reshape(-1, 2).astype(np.int64)).T
    return spans[((birth < core) & (core <= death)) | ((birth < hull) & (hull <= death))]


@kernel
def _grow(
    order: Array,
    rank: Array,
    steps: Array,
    core: int,
    hull: int,
    words: Array,
    parent: Array,
    scratch: Array,
    spans: Array,
) -> int:
    """Fill `spans` and count them, or give -1 if the bits run out.

    An edge's word is kept at its later cell, by direction; directions 2k and 2k + 1 are opposite.
    """
    born, near, waiting = scratch[0], scratch[1], scratch[2]
    count = awaited = 0
    for now in range(len(order)):
        if now >= hull and not awaited:
            break
        for way in range(6):
            near[way] = rank[order[now] + steps[way]]
        known = 0
        for first in range(6):
            if near[first] > now or known >> first & 1:
                continue
            if not join(parent, near[first], now):
                bit = 0
                while born[bit] >= 0:
                    bit += 1
                    if bit == WORD:
                        return -1
                born[bit], words[6 * now + first] = now, np.uint64(1) << np.uint64(bit)
                awaited += now < hull
            known |= 1 << first
            waiting[0], top, done = first, 1, 0
            while top:
                top -= 1
                way = waiting[top]
                done |= 1 << way
                for turn in range(6):
                    if turn >> 1 == way >> 1 or near[turn] > now or done >> turn & 1:
                        continue
                    far = rank[order[now] + steps[way] + steps[turn]]
                    if far > now:
                        continue
                    total = words[6 * now + way] ^ words[6 * now + turn]
                    total ^= words[6 * far + (turn ^ 1) if far > near[way] else 6 * near[way] + turn]
                    total ^= words[6 * far + (way ^ 1) if far > near[turn] else 6 * near[turn] + way]
                    if not known >> turn & 1:
                        known |= 1 << turn
                        words[6 * now + turn], waiting[top] = total, turn
                        top += 1
                    elif total:
                        youngest = -1
                        for bit in range(WORD):
                            if total >> np.uint64(bit) & np.uint64(1) and (
                                youngest < 0 or born[bit] > born[youngest]
                            ):
                                youngest = bit
                        birth, born[youngest] = born[youngest], -1
                        for edge in range(np.uint64(6 * birth), np.uint64(6 * now + 6)):
                            words[edge] ^= total * (words[edge] >> np.uint64(youngest) & np.uint64(1))
                        awaited -= birth < hull
                        if birth < core <= now or birth < hull <= now:
                            spans[count, 0], spans[count, 1] = birth, now
                            count += 1
    return count
