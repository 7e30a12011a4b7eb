"""Captures, hits and collisions, found from the motion alone, whoever steered it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Capture, Frame
from swarmcert.proofs.obstacles import obstacle_field
from swarmcert.simulation import contacts, flight
from swarmcert.simulation.airframes import Airframe
from swarmcert.simulation.flocking import FlyingFlock
from swarmcert.simulation.world import World
from swarmcert.vehicles.bodies import separation_of
from swarmcert.vehicles.motion import PIECE


class Hit(NamedTuple):
    """An agent or a pursuer entered an obstacle. The other of the two is -1."""

    time: float
    agent: int
    pursuer: int
    x: float
    y: float
    z: float


class Collision(NamedTuple):
    """Two agents came nearer than the world's `separation`. The place is the first one's."""

    time: float
    agent: int
    other: int
    x: float
    y: float
    z: float


@dataclass(frozen=True)
class SimulatedFrame(Frame):
    """Incidents are those since the previous frame. Arrays are (agents,) bool, or None if unused."""

    hits: tuple[Hit, ...] = ()
    collisions: tuple[Collision, ...] = ()
    arrived: Array | None = None
    intervened: Array | None = None
    """The shield changed its controls, in some step since the previous frame."""
    guaranteed: Array | None = None
    """The shield's promise held for it, in every such step."""


class Referee:
    """Watches each step after its steering is final and before it is flown. `airframes` are the pursuers'."""

    def __init__(self, world: World, flocks: Sequence[FlyingFlock], airframes: Sequence[Airframe]) -> None:
        self._world, self._flocks, self._airframes, self._step = world, flocks, airframes, world.step
        self._field = obstacle_field(world.solids) if world.solids else None
        self._first_rows = np.cumsum([0, *(flock.count for flock in world.flocks)])
        self._cylinder = np.array([world.capture_radius, world.capture_height or math.inf])
        self._bodies = np.array([pursuer.radius for pursuer in world.pursuers])

        def stride(airframe: Airframe) -> Array:
            model = airframe.model
            return np.array([model.max_speed, model.climb_limits[0]]) * world.step + model.body

        strides = np.reshape([stride(airframe) for airframe in airframes], (-1, 2))
        # Beyond these radii and heights from a pursuer, nobody is caught within a step.
        self._reaches = [(self._cylinder + strides + stride(flock.airframe)) * (1 + 1e-9) for flock in flocks]
        self._found: dict[str, list[Any]] = {"captures": [], "hits": [], "collisions": []}

    def check_start(self, pursuers: Array) -> None:
        if self._field is None:
            return
        groups: list[Any] = [("flock", flock.settings, flock.birds) for flock in self._flocks]
        groups += [("pursuer", one, pursuers[k : k + 1]) for k, one in enumerate(self._world.pursuers)]
        for kind, flier, bodies in groups:
            place = flight.positions(bodies)
            if len(inside := place[self._field.distance(place, flier.radius + 1) <= flier.radius]):
                raise InputError(
                    f"{kind} {flier.name!r} starts in or on an obstacle, or outside a fence: {len(inside):,} "
                    f"of {len(place):,}, such as at {inside[0].round(2).tolist()}; move its start clear"
                )

    def take(self) -> dict[str, tuple[Any, ...]]:
        """The incidents since the last call, in order of time."""
        found, self._found = self._found, {kind: [] for kind in self._found}
        return {kind: tuple(sorted(incidents)) for kind, incidents in found.items()}

    def watch(self, pursuers: Array, time: float) -> tuple[list[int], list[Array]]:
        """The pursuers that capture in this step, and the places in each flock of those who then leave."""

        @cache
        def pursuer_legs() -> Array:
            legs = [airframe.legs(pursuers[k : k + 1]) for k, airframe in enumerate(self._airframes)]
            return np.concatenate([np.empty(0, PIECE), *legs], dtype=PIECE)

        for body in np.unique(self._bodies) if self._field else ():
            found = contacts.hits(pursuer_legs(), self._field, self._step, body)
            hitting = np.flatnonzero(np.isfinite(found[:, 0]) & (self._bodies == body))
            self._log("hits", Hit, time, found[hitting], np.full(len(hitting), -1), hitting)
        earlier = len(self._found["captures"])
        endings = [self._endings(flock, pursuers, pursuer_legs, time) for flock in self._flocks]
        if not self._world.remove_captured:
            endings = [{} for _ in endings]
        if self._world.separation and self._flocks:
            self._find_collisions(endings, time)
        captors = [capture.pursuer for capture in self._found["captures"][earlier:]]
        return captors, [np.array(list(ending), np.intp) for ending in endings]

    def _log(self, name: str, kind: Any, time: float, found: Array, one: Array, other: Array) -> None:
        for (moment, *place), *who in zip(found.tolist(), one.tolist(), other.tolist(), strict=True):
            self._found[name].append(kind(time + moment, *who, *place))

    def _agents(self, flock: FlyingFlock, places: Array | slice) -> Array:
        return self._first_rows[flock.index] + flock.birds["row"][places]

    def _endings(
        self, flock: FlyingFlock, pursuers: Array, pursuer_legs: Any, time: float
    ) -> dict[int, float]:
        """Log the flock's captures and hits, and give the moment of the first by each bird's place."""
        birds, removing, body = flock.birds, self._world.remove_captured, flock.settings.radius
        hits = (
            contacts.hits(flock.airframe.legs(birds), self._field, self._step, body) if self._field else None
        )
        endings: dict[int, float] = {}
        cylinders = np.column_stack([flight.positions(pursuers), self._reaches[flock.index]])
        if len(pursuers) and len(pairs := flight.close_pairs(birds, cylinders)):
            legs = flock.airframe.legs(birds, pairs[:, 0])
            sizes = self._cylinder[:, None] + self._bodies[pairs[:, 1]] + body
            met, found = contacts.captures(legs, pursuer_legs()[pairs[:, 1]], self._step, *sizes)
            first = np.unique(pairs[met, 0], return_index=True)[1]
            if hits is not None and removing:
                first = first[found[first, 0] <= hits[pairs[met[first], 0], 0]]
                hits[pairs[met[first], 0]] = math.inf
            (places, captors), found = pairs[met[first]].T, found[first]
            self._log("captures", Capture, time, found, self._agents(flock, places), captors)
            birds["caught"][places] = True
            endings |= zip(places.tolist(), found[:, 0].tolist(), strict=True)
        if hits is not None and len(places := np.flatnonzero(np.isfinite(hits[:, 0]))):
            self._log("hits", Hit, time, hits[places], self._agents(flock, places), np.full(len(places), -1))
            endings |= zip(places.tolist(), hits[places, 0].tolist(), strict=True)
        return endings

    def _find_collisions(self, endings: Sequence[dict[int, float]], time: float) -> None:
        agents = np.concatenate([self._agents(flock, slice(None)) for flock in self._flocks])
        order = np.argsort(agents)
        legs = np.concatenate([flock.airframe.legs(flock.birds) for flock in self._flocks], dtype=PIECE)[
            order
        ]
        radii = np.concatenate([np.full(len(flock.birds), flock.settings.radius) for flock in self._flocks])
        separation = separation_of(self._world.separation)
        pairs, found = contacts.collisions(legs, radii[order], self._step, separation, opening=time == 0)
        pairs, leaves = agents[order][pairs], np.full(self._first_rows[-1], math.inf)
        for flock, ending in zip(self._flocks, endings, strict=True):
            leaves[self._agents(flock, np.array(list(ending), np.intp))] = list(ending.values())
        present = found[:, 0] <= leaves[pairs].min(axis=1)
        self._log("collisions", Collision, time, found[present], *pairs[present].T)
