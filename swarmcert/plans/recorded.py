"""The collisions in a recording, whose agents are taken to move straight from each frame to the next."""

from __future__ import annotations

from typing import Any

import numpy as np

from swarmcert.core.frames import Frame
from swarmcert.simulation import contacts
from swarmcert.simulation.incidents import Collision, SimulatedFrame
from swarmcert.vehicles.bodies import separation_of
from swarmcert.vehicles.motion import PIECE


def _contacts(start: Frame, end: Frame, separation: Any, radius: float) -> list[Collision]:
    """The pairs that come too near between two frames; given one frame twice, those that are too near."""
    seen, step = np.flatnonzero(np.isfinite(start.position + end.position).all(axis=1)), end.time - start.time
    legs, moved = np.zeros(len(seen), PIECE), (end.position - start.position)[seen]
    legs["x"], legs["y"], legs["z"] = start.position[seen].T
    legs["vx"], legs["vy"], legs["vz"] = moved.T / (step or 1.0)
    radii = np.full(len(seen), radius)
    pairs, found = contacts.collisions(legs, radii, step, separation_of(separation), opening=not step)
    rows = zip(seen[pairs].tolist(), found.tolist(), strict=True)
    return [Collision(start.time + elapsed, *pair, *place) for pair, (elapsed, *place) in rows]


def with_collisions(frame: Frame, before: Frame | None, separation: Any, radius: float) -> SimulatedFrame:
    """`frame`, with the collisions since the frame `before` it, between bodies of this `radius`."""
    found = _contacts(before, frame, separation, radius) if before else []
    new = np.isfinite(frame.position[:, 0]) & (np.isnan(before.position[:, 0]) if before else True)
    if new.any():
        near = _contacts(frame, frame, separation, radius)
        found += [one for one in near if new[one.agent] or new[one.other]]
    return SimulatedFrame(**vars(frame), collisions=tuple(sorted(found)))
