"""Reading a shield's state of version 1, whose pieces had no `ramp` and whose obstacles were plain rows."""

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.games.obstacles import FAR
from swarmcert.proofs.obstacles import BALL, BOX

_OLD_FAR = 1e15


def paths_from_version_1(paths: Array, pieces: int) -> Array:
    return np.pad(paths.reshape(-1, pieces, 11), ((0, 0), (0, 0), (0, 1)))


def obstacles_in_version_1(parts: Array) -> list[list[float]]:
    """The rows from which its digest of the settings was made."""
    rows = []
    for part in parts:
        own = [part.offset, 0, 0, 0]
        if part.kind == BALL:
            own = [part.use_x, part.use_y, part.use_z, part.offset]
        elif part.kind == BOX:
            own = [part.upper_x, part.upper_y, part.upper_z, 0]
        row = np.array([part.kind, part.sign, part.wide, part.tall, part.x, part.y, part.z, *own])
        rows.append(np.where(np.abs(row) == FAR, np.sign(row) * _OLD_FAR, row).tolist())
    return rows
