"""A flock in flight. Its birds are stored in their tree's order, so that neighbours share cache lines."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.threads import in_ranges
from swarmcert.measures.neighbours import Tree, build_tree, nearest_within
from swarmcert.simulation import steering
from swarmcert.simulation.airframes import airframe_of
from swarmcert.simulation.flight import bodies_at, positions, turned
from swarmcert.simulation.goals import Itinerary
from swarmcert.simulation.sighting import heeded
from swarmcert.simulation.world import Flock, World
from swarmcert.vehicles import Controls

LATTICE_STEP = 1.2  # spacings between the birds of a new flock, before they are jittered
UPDRAUGHT_DRIFT = 0.3  # rad/s
FULL_NOISE_COUNT, LEAST_NOISE = 500, 0.6  # birds; and the share of `noise` left to the smallest flocks
PAIRS_PER_SEARCH = 2000  # of birds, which can be compared in the time that it takes to begin a tree search


def semi_axes(flock: Flock) -> Array:
    """Of the ellipsoid (or ellipse) that holds the flock at its preferred spacing."""
    shape = np.array(flock.shape) / max(flock.shape)
    volume, dimensions = (4 / 3 * shape.prod(), 3) if shape[2] else (shape[:2].prod(), 2)
    scale = (max(flock.count, 1) / (math.pi * volume)) ** (1 / dimensions)
    return shape * scale * LATTICE_STEP * flock.behaviour.spacing


def _starting_poses(flock: Flock, random: np.random.Generator) -> Array:
    if flock.poses is not None:
        return np.array(flock.poses).reshape(-1, 4)
    if flock.starts_in_formation:
        first = flock.formations[0]
        return np.column_stack(
            [first.centre + first.offsets(flock.count), np.full(flock.count, flock.heading)]
        )
    if flock.count <= 1:
        return np.tile([*flock.position, flock.heading], (flock.count, 1))
    step = LATTICE_STEP * flock.behaviour.spacing
    axes = semi_axes(flock) / step
    grid = np.meshgrid(*(np.arange(-end, end + 1) for end in np.ceil(axes)), indexing="ij")
    sites = np.column_stack([axis.ravel() for axis in grid])
    sites += random.uniform(-0.25, 0.25, sites.shape) * (axes > 0)
    depth = ((sites / np.where(axes > 0, axes, 1)) ** 2).sum(axis=1)
    sites = sites[np.sort(np.argpartition(depth, flock.count - 1)[: flock.count])]
    position = flock.position + turned((sites - sites.mean(axis=0)) * step, flock.heading)
    spread = 0.0 if flock.model in ("straight", "goals") else flock.behaviour.noise
    return np.column_stack([position, random.normal(flock.heading, spread, flock.count)])


class Airspace:
    """Where all flocks are at one instant. `trees` has one for each flock with birds, by its index."""

    def __init__(self, trees: Mapping[int, Tree]) -> None:
        self.trees, self._flocks = trees, np.array(list(trees))
        self._boxes = np.array([tree.boxes[0] for tree in trees.values()]).T.copy()
        self._sizes = np.array([len(tree.order) for tree in trees.values()])

    @cached_property
    def _points(self) -> Array:
        return np.hstack([tree.points[:, : len(tree.order)] for tree in self.trees.values()])

    def strangers(self, flock: int, space: float) -> Array:
        """From each bird to the nearest of the last other flock that comes within `space` of it, or 0."""
        tree, others = self.trees[flock], self._intruders(flock, space)
        offsets = np.zeros((len(tree.order) if others else 0, 3))
        for other in others:
            stranger = nearest_within(tree, other, space)
            close = np.flatnonzero(stranger >= 0)
            offsets[close] = (other.points[:, stranger[close]] - tree.points[:, close]).T
        return offsets

    def _intruders(self, flock: int, space: float) -> list[Tree]:
        """The flocks worth a search. Among many small ones, only the last near each bird is."""
        tree, boxes = self.trees[flock], self._boxes
        own, count = tree.boxes[0, :, None], len(tree.order)
        near = ((own[:3] - boxes[3:] < space) & (boxes[:3] - own[3:] < space)).all(axis=0)
        near &= self._flocks != flock
        found, sizes = self._flocks[near], self._sizes[near]
        if len(found) > count and count * sizes.mean() < PAIRS_PER_SEARCH:
            apart = tree.points[:, :count, None] - self._points[:, None, near.repeat(self._sizes)]
            last = np.where((apart * apart).sum(axis=0) < space**2, found.repeat(sizes), -1).max(axis=1)
            found = np.unique(last[last >= 0])
        return [self.trees[other] for other in found.tolist()]


class FlyingFlock:
    """The birds still in play, and the controls that they last decided on."""

    def __init__(self, world: World, index: int) -> None:
        settings, step = world.flocks[index], world.step
        self.settings, self.index, self._seed = settings, index, (world.seed, index)
        self.steps_per_decision = max(1, round(min(settings.behaviour.reaction_time / step, 2.0**62)))
        self._interval = self.steps_per_decision * step
        random = np.random.default_rng(self._seed)
        poses = _starting_poses(settings, random)
        self.airframe = airframe_of(settings.vehicle, step, shielded=world.shield)
        self.itinerary = Itinerary(settings, poses[:, :3], step) if settings.model == "goals" else None
        self.birds = bodies_at(poses, settings.min_speed if self.itinerary else settings.cruise_speed)
        self.birds["pace"] = random.normal(1, settings.behaviour.speed_variation, settings.count)
        self.plans = np.zeros(settings.count, steering.PLAN)
        self.plans["speed"] = settings.cruise_speed
        start = poses[:, :3].mean(axis=0) if settings.poses else settings.position
        self._rules = self._fixed_rules(start if settings.roost is None else settings.roost)
        self._rules["updraught"], self._rules["wavenumber"] = world.updraught, math.pi / world.updraught_size
        self._places = np.empty(settings.count, np.int32)
        self.reindex()

    def _fixed_rules(self, roost: Sequence[float]) -> dict[str, float]:
        flock = self.settings
        rules = {name: math.inf if entry is None else entry for name, entry in flock.behaviour}
        for name in ("min_speed", "max_speed", "turn_rate", "climb_rate", "roost_pull"):
            rules[name] = getattr(flock, name)
        rules["roost_x"], rules["roost_y"], rules["roost_z"] = roost
        rules["interval"], rules["radius"] = self._interval, semi_axes(flock).max()
        rules["roost_radius"] = flock.roost_radius + rules["radius"] / 2
        # A small flock is only a few birds thick, and whims that stir a large one would tear it.
        rules["noise"] *= min(max(flock.count / FULL_NOISE_COUNT, LEAST_NOISE), 1.0)
        return rules

    def reindex(self) -> None:
        """Call after `birds` has been replaced."""
        self._places.fill(-1)
        self._places[self.birds["row"]] = np.arange(len(self.birds), dtype=np.int32)

    def bird(self, row: int) -> np.void | None:
        place = self._places[row]
        return self.birds[place] if place >= 0 else None

    def removed_rows(self) -> Array:
        return np.flatnonzero(self._places < 0)

    def sample(self) -> Array:
        """A few hundred birds spread through the flock: enough to tell where it is and where it goes."""
        rows = self._places[:: max(1, len(self._places) // 256)]
        return self.birds.take(rows[rows >= 0]) if (rows >= 0).any() else self.birds

    def motion(self) -> tuple[Array, Array]:
        """The centre and the mean velocity."""
        birds = self.sample()
        velocity = [birds["speed"] * birds["cos"], birds["speed"] * birds["sin"], birds["climb"]]
        return positions(birds).mean(axis=0), np.mean(velocity, axis=1)

    def remove(self, places: Array) -> None:
        kept = np.delete(np.arange(len(self.birds)), places)
        self.birds, self.plans = self.birds.take(kept), self.plans.take(kept)
        self.reindex()

    def return_to_start(self) -> None:
        """Move the flock, as it is, to its starting position and heading."""
        centre, velocity = self.motion()
        angle = self.settings.heading - math.atan2(velocity[1], velocity[0])
        position = self.settings.position + turned(positions(self.birds) - centre, angle)
        moved = bodies_at(np.column_stack([position, self.birds["heading"] + angle]), 0.0)
        for name in ("x", "y", "z", "heading", "cos", "sin"):
            self.birds[name] = moved[name]

    def sort(self) -> Tree:
        """Put the birds in the order of a new tree. A decision must follow, since the plans stay behind."""
        tree = build_tree(positions(self.birds))
        self.birds = self.birds.take(tree.order)
        self.reindex()
        return tree

    def decide(self, airspace: Airspace, pursuers: Array, step_number: int) -> None:
        flock, count, tree = self.settings, len(self.birds), airspace.trees[self.index]
        neighbours = heeded(tree, flock.behaviour.neighbours, flock.behaviour.spacing)
        if flock.model == "heading_average":
            within = self._rules["neighbour_distance"]
            turn = steering.turn_to_average_heading(self.birds, neighbours, self._interval, within)
            self.plans["turn"] = np.clip(turn, -flock.turn_rate, flock.turn_rate)
            return
        for name, number in zip(("x", "y", "z", "vx", "vy", "vz"), np.ravel(self.motion()), strict=True):
            self._rules[name] = number
        self._rules["drift"] = UPDRAUGHT_DRIFT * step_number * self._interval / self.steps_per_decision
        key = np.random.SeedSequence([*self._seed, step_number % 2**64]).generate_state(1, np.uint64)[0]
        rules = steering.Rules(**{name: float(number) for name, number in self._rules.items()})
        strangers = airspace.strangers(self.index, steering.PERSONAL_SPACE * flock.behaviour.spacing)
        sights = (neighbours, strangers, pursuers, rules)
        in_ranges(steering.decide_as_starlings, count, count, self.birds, *sights, key, self.plans)

    @property
    def heeds_neighbours(self) -> bool:
        return self.settings.model not in ("straight", "goals")

    def adopt_plans(self, pursuers: Array, time: float) -> None:
        birds = self.birds
        self.airframe.notice(birds)
        if self.itinerary:
            wanted = self.itinerary.velocities(birds, pursuers, time)
            birds["turn"], birds["climb"], birds["speed"] = self.airframe.toward(birds["heading"], wanted)
        else:
            steering.adopt(0, len(birds), birds, self.plans)

    def controls(self) -> Controls:
        """By row. Removed birds get level flight, which nobody flies."""
        by_row = np.zeros((3, self.settings.count))
        by_row[2] = self.settings.cruise_speed
        by_row[:, self.birds["row"]] = self.birds["turn"], self.birds["climb"], self.birds["speed"]
        return Controls(*by_row)

    def obey(self, controls: Controls) -> None:
        for name, by_row in zip(("turn", "climb", "speed"), controls, strict=True):
            self.birds[name] = by_row[self.birds["row"]]
