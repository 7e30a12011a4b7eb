"""A neck: two thick lobes of one component that hang together by a thin string.

Depth is the distance to the outside. Lobes are the components that last, in the sense of persistence,
from a great depth to a small one; two of them in one component have only a string between them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from swarmcert.arrays import Array
from swarmcert.topology.kernels import chamfer
from swarmcert.topology.persistence import CORNERS, OUTSIDE, regions
from swarmcert.topology.scene import Event, Log, Scene

TO_BEGIN = (0.6, 0.3)
TO_GO_ON = (0.5, 0.4)
"""The least depth of a lobe and the greatest of a string, as shares of the greatest depth."""


def _find(scene: Scene, lobe: float, string: float) -> Array | None:
    """The two ends of the string, if there is one."""
    stride = max(1, round(scene.grain / 2 / scene.atlas.cell))
    parts = scene.shape.parts.labels[::stride, ::stride]
    # With its holes filled, a ring is not taken for two strings.
    solid = (parts > 0) | (scene.shape.gaps.labels[::stride, ::stride] != OUTSIDE)
    if not solid.any():
        return None
    depth = np.where(solid, np.inf, 0.0)
    depth[-1] = depth[:, -1] = 0  # The stride may have stepped over the empty border.
    chamfer(depth)
    deepest = depth.max()
    lobes = regions(depth > string * deepest, depth >= lobe * deepest, CORNERS)
    if lobes.lasting.sum() < 2:
        return None
    found: dict[int, Array] = {}
    for label in np.flatnonzero(lobes.lasting):
        inside = lobes.labels == label
        part, cells = int(parts[inside].max()), np.argwhere(inside)
        if part and part in found:
            distance, nearest = cKDTree(found[part]).query(cells)
            ends = np.array([cells[distance.argmin()], found[part][nearest[distance.argmin()]]])
            return scene.atlas.to_plane(ends * stride)
        found[part] = cells
    return None


@dataclass
class Neck:
    """The present neck of one flock, if any."""

    onset: Event | None = None
    confirmed: bool = False
    gone_since: float | None = None

    def update(self, scene: Scene, log: Log) -> None:
        ends = _find(scene, *(TO_GO_ON if self.onset else TO_BEGIN))
        if ends is not None:
            length = max(scene.grain, float(np.hypot(*(ends[1] - ends[0]))))
            self.onset = self.onset or scene.event("neck", ends, length)
            self.confirmed |= scene.held(self.onset.time)
            self.gone_since = None
        elif self.onset:
            if self.gone_since is None:
                self.gone_since = scene.time
            if not self.confirmed or scene.held(self.gone_since):
                self.finish(scene.time, log)

    def finish(self, time: float, log: Log) -> None:
        if self.onset and self.confirmed:
            log.events.append(self.onset.until(time if self.gone_since is None else self.gone_since))
        self.onset, self.confirmed, self.gone_since = None, False, None
