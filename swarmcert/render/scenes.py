"""What one picture shows. Between two frames motion is interpolated, and verdicts are the nearer frame's."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from swarmcert.certification import Basis, Verdict
from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.core.geometry import wrap

if TYPE_CHECKING:
    from swarmcert.runs import Run

MOST_ESCAPES, ESCAPE_STEPS = 8, 32


@dataclass(frozen=True)
class Scene:
    frame: Frame
    verdict: Array
    basis: Array
    outline: Array
    stored_time: float
    """The time of the stored frame that the verdicts and the outline belong to."""
    escapes: dict[int, Array]
    """By row, the proved escapes of the agents that are hardest pressed: (step, axis), over one horizon."""
    steered: Array | None = None
    """Whom the shield is steering, if there is one."""


def between(near: Frame, far: Frame, share: float) -> Frame:
    """`near`, moved `share` of the way to `far`. Whoever is missing from `far` stays put.

    Turn rates stay `near`'s: between a left and a right turn, a bird would seem to fly level.
    """

    def moved(name: str, *, angle: bool = False) -> Array:
        start = getattr(near, name)
        step = getattr(far, name) - start
        if angle:
            # Few need it, and a remainder is slow.
            round_the_back = np.abs(step) > np.pi
            step[round_the_back] = wrap(step[round_the_back])
        step[np.isnan(step)] = 0
        return start + share * step

    return replace(
        near,
        time=near.time + share * (far.time - near.time),
        position=moved("position"),
        heading=moved("heading", angle=True),
        pursuer_position=moved("pursuer_position"),
        pursuer_heading=moved("pursuer_heading", angle=True),
    )


def nearest_index(times: Array, time: float) -> int:
    after = min(int(np.searchsorted(times, time)), len(times) - 1)
    return after - 1 if after and time - times[after - 1] < times[after] - time else after


def _narrowest_escapes(run: Run, index: int) -> dict[int, Array]:
    certificate, roster = run.certificate(index), run.roster
    pressed = certificate.basis_code == Basis.ESCAPE.code
    if len(pressed) <= MOST_ESCAPES:
        pressed |= certificate.bound > 0
    rows = np.flatnonzero(pressed & (certificate.verdict == Verdict.SAFE))
    rows = rows[np.argsort(certificate.value[rows], kind="stable")[:MOST_ESCAPES]]
    if not len(rows):
        return {}
    horizon = min((game.horizon for games in roster.games for game in games), default=roster.horizon)
    paths = certificate.path(np.linspace(0, horizon or 0.0, ESCAPE_STEPS + 1), rows)
    return {int(row): path for row, path in zip(rows, paths, strict=True) if np.isfinite(path).all()}


class SceneReader:
    """Holds two frames at most."""

    def __init__(self, run: Run, *, escapes: bool) -> None:
        self._run, self._escapes = run, escapes
        self.stored = lru_cache(maxsize=2)(self._read)

    def _read(self, index: int) -> Scene:
        run, escapes = self._run, {}
        frame, verdict = run.frame(index), run.verdicts(index)
        if not run.roster.has_threats:  # Nobody is drawn as at risk; the film has a plain colour for SAFE.
            verdict = np.full_like(verdict, Verdict.SAFE)
        if self._escapes:
            escapes = _narrowest_escapes(run, index)
        steered = run.row("intervened", index) if run.summary.get("shield") else None
        return Scene(
            frame, verdict, run.row("basis", index), run.outline(index), frame.time, escapes, steered
        )

    def __call__(self, time: float) -> Scene:
        times = self._run.times
        near = nearest_index(times, time)
        far = min(max(near + (1 if time > times[near] else -1), 0), len(times) - 1)
        share = 0.0 if far == near else (time - times[near]) / (times[far] - times[near])
        if share < 1e-4:
            return self.stored(near)
        # In order of time, so that the cache drops the frame that is no longer needed.
        pair = {index: self.stored(index) for index in sorted((near, far))}
        return replace(pair[near], frame=between(pair[near].frame, pair[far].frame, share))
