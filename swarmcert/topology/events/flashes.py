"""A flash expansion: the flock's radius bursts outward.

The radius is that of the agents' covariance ellipse, R = det(C)^¼, with each agent measured from the
centre of its own part. Its growth comes from their velocities, Ṙ/R = ½ tr(C⁻¹ cov(x, v)), so a turn,
a shear, parts that fly apart and changes in the sample all count for nothing. A flock that
bends also widens its ellipse, so the agents must be seen to thin out as well.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.compiling import kernel
from swarmcert.topology.events.detector import Episode
from swarmcert.topology.events.scene import SMALL_FLOCK, Log, Scene
from swarmcert.topology.events.types import EventType
from swarmcert.topology.trail import distances

LEAST_SPEED = 0.1
"""How fast the radius must grow, as a share of the agents' speed."""
LEAST_GROWTH_PER_HOLD = 0.025


@kernel
def _burst(labels: Array, at: Array, velocity: Array, least: float, sums: Array) -> tuple[float, float, int]:
    """Ṙ/R, the agents' speed over R, and the label of the part that adds most to Ṙ.

    `least` is added to the variances. `sums` is zeros, with eight columns and a row for each label.
    """
    count, speed = 0, 0.0
    for i in range(len(labels)):
        u, v = velocity[i, 0], velocity[i, 1]
        if labels[i] and math.isfinite(u + v):
            count, speed = count + 1, speed + math.sqrt(u * u + v * v)
            sums[labels[i], 0] += 1
            for axis in range(2):
                sums[labels[i], 1 + axis] += at[i, axis]
                sums[labels[i], 3 + axis] += velocity[i, axis]
    if count < 3:
        return 0.0, math.inf, 0
    xx, xy, yy = least, 0.0, least
    for i in range(len(labels)):
        if labels[i] and math.isfinite(velocity[i, 0] + velocity[i, 1]):
            own = sums[labels[i]]
            x, y = at[i, 0] - own[1] / own[0], at[i, 1] - own[2] / own[0]
            u, v = velocity[i, 0] - own[3] / own[0], velocity[i, 1] - own[4] / own[0]
            xx, xy, yy = xx + x * x / count, xy + x * y / count, yy + y * y / count
            own[5], own[6], own[7] = own[5] + x * u, own[6] + x * v + y * u, own[7] + y * v
    determinant, total, most, part = xx * yy - xy * xy, 0.0, 0.0, 0
    for label in range(len(sums)):
        share = (yy * sums[label, 5] - xy * sums[label, 6] + xx * sums[label, 7]) / determinant
        total += share
        if share > most:
            most, part = share, label
    return total / (2 * count), speed / count / (2 * math.sqrt(math.sqrt(determinant))), part


def _seen_to_spread(scene: Scene, part: int) -> bool:
    """A small group also thins out when it only parts in two, so nearly all its distances must have grown."""
    own, now = scene.part_of_tracer == part, scene.crowd.sighted
    for then, both in scene.trail.changes(now, own, own, scene.true_spacing):
        before, after = (distances(at, own & both, own & both) for at in (then, now))
        grown = after >= before * (1 + scene.cast.settings.flash_growth / 2)
        if scene.crowd.present > SMALL_FLOCK or grown[before + after > 0].mean() > 0.85:
            return True
    return False


@dataclass
class Flash(Episode):
    """The present burst of one flock, if any."""

    growth: float = 0.0
    """The logarithm of the factor by which the radius has grown."""
    spacing: float = 0.0
    """The agents' spacing at the onset."""

    def update(self, scene: Scene, log: Log) -> None:
        spacing, least_growth = scene.spacing, scene.cast.settings.flash_growth
        # The set is no thinner than its grain, also when the agents are in single file.
        least, sums = (scene.grain / 4) ** 2, np.zeros((len(scene.shape.parts.lasting), 8))
        # An agent that is only carried through a gap flies straight on, which would look like a burst.
        seen = scene.part_of_tracer * np.isfinite(scene.crowd.sighted[:, 0])
        rate, pace, part = _burst(seen, scene.tracers, scene.velocity, least, sums)
        threshold = max(LEAST_SPEED * pace, LEAST_GROWTH_PER_HOLD / (scene.hold or math.inf))
        if self.onset:
            self.growth += rate * scene.interval
        else:
            self.growth, self.spacing = 0.0, spacing
        now = None
        # After a pause, the whole must still have been fast, or a swarm's breathing would add up to a burst.
        paused = self.onset and self.gone_since is not None
        lapsed = paused and self.onset and self.growth < threshold / 2 * (scene.time - self.onset.time)
        if rate > (threshold / 2 if self.onset else threshold) and not lapsed:
            rows = None if self.onset else scene.rows_in(part)
            now = scene.event(
                EventType.FLASH_EXPANSION, scene.tracers[scene.part_of_tracer == part], rows=rows
            )
            now = replace(now, strength=self.growth / math.log1p(least_growth))
        wider = self.growth >= math.log1p(least_growth)
        thinner = spacing >= self.spacing * (1 + least_growth / 2)
        enough = wider and thinner and (self.confirmed or _seen_to_spread(scene, part))
        self.observe(scene, now, log, enough=enough)
