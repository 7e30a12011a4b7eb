"""A neck: two thick lobes of one component that hang together by a thin string.

Depth is the distance to the outside. Lobes are the components that last, in the sense of persistence,
from a great depth to a small one; two of them in one component have only a string between them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.topology.events.detector import Episode
from swarmcert.topology.events.scene import STRICTEST_SIZE, Log, Scene
from swarmcert.topology.events.types import EventType
from swarmcert.topology.fields.persistence import CORNERS, OUTSIDE, depths, regions

TO_BEGIN = (0.6, 0.3)
TO_GO_ON = (0.5, 0.4)
TO_BE_STRONG = (0.7, 0.2)
"""The least depth of a lobe and the greatest of a string, as shares of the greatest depth."""


def _string_ends(scene: Scene, lobe: float, string: float) -> Array | None:
    shape, stride = scene.shape, max(1, round(scene.grain / 2 / scene.grid.cell))
    if not shape.signature.components or (shape.core.ndim == 3 and shape.signature.holes):
        return None  # A tunnel cannot be filled, as a hole is below.
    coarse = (slice(None, None, stride),) * shape.core.ndim
    parts, solid = shape.parts.labels[coarse], shape.hull[coarse].copy()
    if len(shape.gaps.lasting) > OUTSIDE + 1:
        # With its holes filled, a ring is not taken for two strings.
        solid |= shape.gaps.labels[coarse] != OUTSIDE
    solid[-1] = solid[:, -1] = solid[..., -1] = False  # The stride may have stepped over the empty border.
    depth, deepest = depths(solid)
    lobes = regions(depth > string * deepest, depth >= lobe * deepest, CORNERS)
    if lobes.lasting_count < 2:
        return None
    found: dict[int, Array] = {}
    for label in np.flatnonzero(lobes.lasting):
        inside = lobes.labels == label
        part, cells = int(parts[inside].max()), np.argwhere(inside)
        if part and part in found:
            from scipy.spatial import cKDTree

            distance, nearest = cKDTree(found[part]).query(cells)
            ends = np.array([cells[distance.argmin()], found[part][nearest[distance.argmin()]]])
            return scene.grid.locate(ends * stride)
        found[part] = cells
    return None


@dataclass
class Neck(Episode):
    """Placed at the middle of its string, and as large as that is long."""

    sets = ("flock", "volume")

    looked_at: float | None = None

    def update(self, scene: Scene, log: Log) -> None:
        # A neck must last for the hold, so a few looks in each are enough to find one.
        if not self.onset and self.looked_at is not None and 4 * (scene.time - self.looked_at) < scene.hold:
            return
        self.looked_at = scene.time
        ends = _string_ends(scene, *(TO_GO_ON if self.onset else TO_BEGIN))
        now, enough = None, False
        if ends is not None:
            size = max(scene.grain, math.dist(*ends))
            rows = scene.around(ends, size)
            now = scene.event(EventType.NECK, ends, size, rows)
            # A neck is as strong as its string is thin, which is tried at one stricter setting.
            strong = self.onset and self.onset.strength >= STRICTEST_SIZE
            strong = strong or _string_ends(scene, *TO_BE_STRONG) is not None
            now = replace(now, strength=STRICTEST_SIZE ** (1 if strong else 0.5))
            near = np.isin(scene.crowd.traced, rows)
            changes = scene.trail.changes(scene.crowd.sighted, near, near, scene.true_spacing)
            enough = self.confirmed or any(changes)
        self.observe(scene, now, log, enough=enough)
