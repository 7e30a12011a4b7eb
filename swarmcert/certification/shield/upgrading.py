"""Reading a shield's state of version 1, whose pieces had no `ramp` and whose obstacles were plain rows."""

from typing import Any

import numpy as np

from swarmcert.core.arrays import Array, Record
from swarmcert.games.obstacles import FAR
from swarmcert.proofs.obstacles import BALL, BOX

_OLD_FAR = 1e15
NEW_FLAGS = ("guessed", "holds", "pressed")


def settings_in_version_1(rules: Record, models: Array, pieces: int, parts: Array) -> tuple[Any, ...]:
    """What its digest was made from. It had no bodies, floor or jerk, so with those nothing matches."""
    plain = (models["body"] == 0) & (models["window"] == 1) & np.isinf(models["floor"])
    if not plain.all() or rules.upward != rules.separation or rules.trusting:
        return ()
    names = list(models.dtype.names or ())
    limits = models[[*names[: names.index("sight") + 1], "lag", "steers"]]
    return rules.item()[:4], limits.tolist(), pieces, _obstacles_in_version_1(parts)


def paths_from_version_1(paths: Array, pieces: int) -> Array:
    return np.pad(paths.reshape(-1, pieces, 11), ((0, 0), (0, 0), (0, 1)))


def _obstacles_in_version_1(parts: Array) -> list[list[float]]:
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
