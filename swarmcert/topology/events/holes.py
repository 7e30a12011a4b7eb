"""Follow a set's holes by overlap, after carrying each along with the tracers around it.

A hole is logged once it has lasted across the margin for the hold. It then lives on, without a new
event, for as long as either the core or the hull still encloses it. In space a hole is a cavity or
a tunnel, for which a ball in its throat stands.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.topology.events.detector import Detector
from swarmcert.topology.events.scene import SETS, Event, Log, Scene, commonest
from swarmcert.topology.events.types import EventType
from swarmcert.topology.fields.persistence import OUTSIDE
from swarmcert.topology.stored import StoredArray

PROBES = 64
CARRIERS = 8
SMALLEST = 1.25
"""In grains: about the size of a hole that only just shows."""
SLIDE = 4
"""How far a tunnel's throat may jump between frames, in its own widths."""


@dataclass
class Hole:
    onset: Event
    probes: StoredArray
    """Points spread over the hole, as it was last seen."""
    confirmed: bool = False
    fading: Event | None = None
    """Its closure, if that is how it ends: begun when it last dropped out of the count."""
    gone_since: float | None = None
    filled: bool = False
    opened: bool = False
    """Whether agents were seen to make way for it. One that only came into view is not logged."""

    @property
    def is_tunnel(self) -> bool:
        return self.onset.details.get("kind") == "tunnel"


def _drift(probes: Array, scene: Scene) -> Array:
    distance = np.linalg.norm(scene.tracers - probes.mean(axis=0), axis=1) + 0 * scene.velocity.sum(axis=1)
    nearest = np.argsort(distance)[: min(CARRIERS, np.isfinite(distance).sum())]
    return scene.velocity[nearest].sum(axis=0) / max(1, len(nearest)) * scene.interval


def _survey(labels: Array, label: int, scene: Scene) -> tuple[Array, float]:
    """Probes over one gap, and the diameter of a disc or ball as large."""
    cells = np.flatnonzero(labels == label)
    chosen = cells[np.linspace(0, len(cells) - 1, min(PROBES, len(cells))).astype(np.intp)]
    probes = scene.grid.locate(np.column_stack(np.unravel_index(chosen, labels.shape)))
    radius = math.sqrt(len(cells) / math.pi) if labels.ndim == 2 else math.cbrt(0.75 * len(cells) / math.pi)
    return probes, 2 * scene.grid.cell * radius


def _wall_moved(hole: Hole, scene: Scene, *, opened: bool) -> bool:
    centre = hole.probes.mean(axis=0)
    wall = np.linalg.norm(scene.tracers - centre, axis=1) <= hole.onset.size / 2 + scene.grain
    return scene.gap_changed(wall, wall, opened=opened, hole=centre)


def _slid_to(hole: Hole, claimed: set[int], scene: Scene) -> int:
    """The free tunnel nearest to one just lost: along an even bore, the narrowest place can jump."""
    labels, lasting, _ = scene.shape.hollows
    free = [
        label
        for label in range(len(scene.shape.gaps.lasting), len(lasting))
        if lasting[label] and label not in claimed
    ]
    centre = hole.probes.mean(axis=0)
    away = {label: math.dist(centre, _survey(labels, label, scene)[0].mean(axis=0)) for label in free}
    return min(
        (label for label in free if away[label] <= SLIDE * hole.onset.size), key=away.__getitem__, default=0
    )


@dataclass
class Holes(Detector):
    """The holes of one set, the oldest first."""

    sets = SETS

    holes: list[Hole] = field(default_factory=list)

    def any_open(self, scene: Scene) -> bool:
        return any(
            hole.confirmed and not (hole.fading and scene.held(hole.fading.time)) for hole in self.holes
        )

    def update(self, scene: Scene, log: Log) -> None:
        counts = scene.shape.signature
        if not (self.holes or counts.holes or counts.cavities):
            return
        gaps, claimed = scene.shape.hollows, set[int]()
        self.holes = [hole for hole in self.holes if self._follow(hole, claimed, scene, log)]
        for label in np.flatnonzero(gaps.lasting).tolist():
            if label not in claimed:
                probes, size = _survey(gaps.labels, label, scene)
                onset = scene.event(EventType.VACUOLE, probes, size, scene.around(probes, size))
                onset = replace(onset, strength=size / (SMALLEST * scene.grain))
                if scene.set == "volume":
                    kind = "cavity" if label < len(scene.shape.gaps.lasting) else "tunnel"
                    onset = replace(onset, details={"kind": kind})
                self.holes.append(Hole(onset, probes))
        for hole in self.holes:
            if not hole.confirmed and not hole.fading and scene.held(hole.onset.time):
                if scene.set == "danger" and not self.any_open(scene):
                    hole.onset = replace(hole.onset, type=EventType.CORDON)
                hole.confirmed = True
            if hole.confirmed and not (hole.opened or hole.fading):
                hole.opened = _wall_moved(hole, scene, opened=True)

    def finish(self, time: float, log: Log) -> None:
        for hole in self.holes:
            if hole.opened:
                end = hole.fading.time if hole.fading else time
                log.events.append(hole.onset.until(end, censored=not hole.fading))

    def _follow(self, hole: Hole, claimed: set[int], scene: Scene, log: Log) -> bool:
        """Find the hole in this frame, unless an elder has claimed it. Returns whether to keep it."""
        shape, gaps = scene.shape, scene.shape.hollows
        hole.probes = hole.probes + _drift(hole.probes, scene)
        under = scene.grid.read(gaps.labels, hole.probes)
        free = under[~np.isin(under, list(claimed))]
        label = commonest(free[gaps.lasting[free]]) or commonest(free, OUTSIDE)
        if not label and hole.gone_since is None and hole.is_tunnel:
            label = _slid_to(hole, claimed, scene)
        if gaps.lasting[label]:
            hole.fading = None
        elif not hole.fading:
            size = hole.onset.size
            closure = scene.event(EventType.CLOSURE, hole.probes, size, scene.around(hole.probes, size))
            hole.fading = replace(closure, details=hole.onset.details)
        if label:
            claimed.add(label)
            hole.probes, size = _survey(gaps.labels, label, scene)
            if not hole.fading:
                strength = max(size / (SMALLEST * scene.grain), hole.onset.strength)
                hole.onset = replace(hole.onset, size=max(size, hole.onset.size), strength=strength)
        elif (under == OUTSIDE).any():
            # Its wall has thinned, but may still stand in the hull.
            label = commonest(scene.grid.read(shape.hull_gap_labels, hole.probes[under == OUTSIDE]), OUTSIDE)
            if label:
                hole.probes, _ = _survey(shape.hull_gap_labels, label, scene)
        if not hole.fading or (label and hole.confirmed):
            hole.gone_since = None
            return True
        if not hole.confirmed:
            return bool(label) and not scene.held(hole.fading.time)

        if hole.gone_since is None:
            hole.gone_since = scene.time
            # A tunnel is gone as soon as the core plugs one spot of it.
            filling = shape.parts.labels if hole.is_tunnel else shape.core_labels
            hole.filled = bool((scene.grid.read(filling, hole.probes) > 0).mean() > 0.5)
        if not scene.held(hole.gone_since):
            return True
        whole = scene.ended(hole.onset, hole.fading.time)
        if hole.opened:
            log.events.append(whole)
        if hole.filled and _wall_moved(hole, scene, opened=False):
            log.events.append(replace(hole.fading, support=whole.support).until(scene.time))
        return False
