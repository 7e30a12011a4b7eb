"""A recording: fixes kept once, as read, and sampled into frames on demand."""

from __future__ import annotations

import copy
import functools
import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.text import printable
from swarmcert.core.wording import listed, option
from swarmcert.games import Game, Roster
from swarmcert.tracks.motion import kernels, limit_checks
from swarmcert.tracks.motion.clock import Clock
from swarmcert.tracks.motion.fixes import Fixes
from swarmcert.tracks.motion.limit_checks import Courses, Observed
from swarmcert.tracks.motion.typical import survey
from swarmcert.tracks.parsing.table import BLOCK_ROWS

_BLOCK_SAMPLES = 20_000
_LATER_FRAMES = 25
"""The most that are looked at within one horizon."""


class Recording:
    """Tracks on one clock. Agents and pursuers are each in the natural order of their ids."""

    def __init__(
        self,
        fixes: Fixes,
        clock: Clock,
        motion: kernels.Motion,
        pursuing: Array,
        understood: list[str],
        doubts: list[str],
        slope_errors: Array | float = 0.0,
    ) -> None:
        self._fixes, self._clock, self._motion = fixes, clock, motion
        self._pursuing, self._doubts = pursuing, doubts
        self._slope_errors = slope_errors
        self._breaks: dict[Game, dict[str, Any]] = {}
        self.understood = understood
        """How the sources were read, as lines to print."""
        self.agent_ids = tuple(fixes.ids[animal] for animal in np.flatnonzero(~pursuing))
        self.pursuer_ids = tuple(fixes.ids[animal] for animal in np.flatnonzero(pursuing))
        self.times = clock.times
        self.time_step = clock.step
        self.frame_count = len(clock.times)
        self.planar = fixes.position.shape[1] == 2
        self.length_unit = fixes.unit
        """'m', 'px', or None where the sources name no unit."""

    @functools.cached_property
    def digest(self) -> str:
        """Equal for recordings that give the same frames."""
        digest = hashlib.sha256(repr(self._fixes.ids).encode())
        for array in (self._pursuing, self.times, self._fixes.starts, *self._motion):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()

    def roster(self, game: Game | None) -> Roster:
        if self.pursuer_ids and game is None:
            raise InputError(
                f"there are pursuers ({listed(self.pursuer_ids, 3)}) but no game; give "
                f"{option('game', 'GAME.toml')} (swarmcert inspect writes one to start from)"
            )
        games = (game,) * len(self.pursuer_ids) if game else ()
        return Roster(("flock",), (len(self.agent_ids),), self.pursuer_ids, (games,), self.agent_ids)

    def _sample(self, times: Array, cursors: Array, ends: Array) -> Array:
        """Position, velocity, heading and turn rate: (times, animals, 8). The cursors move on."""
        state = np.full((len(times), len(cursors), 8), np.nan)
        kernels.sample(self._motion, np.ascontiguousarray(times), self._clock.tolerance, cursors, ends, state)
        return state

    def frames(self, start: int = 0, step: int = 1) -> Iterator[Frame]:
        """Every `step`-th frame from number `start`, with NaN for whatever is missing."""
        fixes, count = self._fixes, len(self.agent_ids)
        order = np.argsort(self._pursuing, kind="stable")
        cursors, ends = fixes.starts[order], fixes.starts[order + 1]
        times, size = self.times[start::step], max(min(_BLOCK_SAMPLES // len(order), 1000), 1)
        for first in range(0, len(times), size):
            block = times[first : first + size]
            state = self._sample(block, cursors, ends)
            agents, pursuers = state[:, :count], state[:, count:]
            fields = {
                "position": agents[..., :3],
                "velocity": agents[..., 3:6],
                "heading": agents[..., 6],
                "turn_rate": agents[..., 7],
                "removed": np.zeros((len(block), count), bool),
                "pursuer_position": pursuers[..., :3],
                "pursuer_velocity": pursuers[..., 3:6],
                "pursuer_heading": pursuers[..., 6],
            }
            copies = (field.copy() for field in fields.values())
            for now, *entries in zip(block.tolist(), *copies, strict=True):
                yield Frame(time=now, **dict(zip(fields, entries, strict=True)))

    def rates(self, *, pursuers: bool) -> Iterator[dict[str, Array]]:
        """The agents' or the pursuers' motion at their own fixes, in blocks, by the names of the limits."""
        time, _, links, velocity, _, turn_rate = self._motion
        chosen = np.repeat(self._pursuing == pursuers, np.diff(self._fixes.starts))
        for start in range(0, len(chosen), BLOCK_ROWS):
            rows = start + np.flatnonzero(chosen[start : start + BLOCK_ROWS])
            rows = rows[np.isfinite(velocity[rows, 0])]
            before, after = rows - (links[rows - 1] == kernels.LINKED), rows + (links[rows] == kernels.LINKED)
            span = (time[after] - time[before]).astype(np.float32)
            change = (velocity[after] - velocity[before]) / span[:, None]
            yield {
                "speed": np.hypot(velocity[rows, 0], velocity[rows, 1]),
                "turn_rate": np.abs(turn_rate[rows]),
                "climb_rate": np.abs(velocity[rows, 2:]).sum(axis=1),
                "acceleration": np.hypot(change[:, 0], change[:, 1]),
                "climb_acceleration": np.abs(change[:, 2:]).sum(axis=1),
            }

    def observed(self, *, pursuers: bool) -> Iterator[Observed]:
        """The speeds, turn rates and climb rates among `rates`."""
        for block in self.rates(pursuers=pursuers):
            yield Observed(*(block[name] for name in Observed._fields))

    def noise(self, *, pursuers: bool) -> tuple[float, float] | None:
        """The standard deviations of a coordinate and of its rate, for the noisier tenth of that side."""
        noise = np.maximum(survey(self._fixes, self._motion.links).noise, self._fixes.grain / np.sqrt(12))
        own = np.c_[noise, noise * self._slope_errors][(self._pursuing == pursuers) & np.isfinite(noise)]
        return tuple(np.percentile(own, 90, axis=0).tolist()) if len(own) else None

    def courses(self, horizon: float, *, pursuers: bool, most: int = 20_000) -> Courses:
        """Where that side went within `horizon` of each frame, or of an even sample of about `most` rows."""
        animals, times = np.flatnonzero(self._pursuing == pursuers), self.times
        animals = animals[:: len(animals) // max(most // 20, 1) + 1]
        ends = self._fixes.starts[animals + 1]

        def sample(frames: Array) -> Array:
            return self._sample(times[frames], self._fixes.starts[animals], ends).reshape(-1, 8)

        # Frames in which the animals are missing must not use up the sample.
        fixes = int((ends - self._fixes.starts[animals]).sum())
        samples = len(times) * len(animals)
        stride = max(min(fixes, samples) // most, samples // (20 * most)) + 1
        firsts = np.arange(0, len(times), stride)
        span = int(min(horizon / self.time_step * (1 + 1e-6), len(times) - 1))
        lags = np.unique(np.round(np.linspace(1, span, min(span, _LATER_FRAMES)))).astype(int)
        start = sample(firsts)
        seen = np.flatnonzero(np.isfinite(start[:, 0]))
        frame, start = firsts[seen // max(len(animals), 1)], start[seen]
        moved, elapsed = np.empty((len(seen), len(lags), 3)), np.empty((len(seen), len(lags)))
        for at, lag in enumerate(lags):
            moved[:, at] = sample(np.minimum(firsts + lag, len(times) - 1))[seen, :3] - start[:, :3]
            elapsed[:, at] = times[np.minimum(frame + lag, len(times) - 1)] - times[frame]
            moved[frame + lag >= len(times), at] = elapsed[frame + lag >= len(times), at] = np.nan
        kept = np.isfinite(moved[..., 0]).any(axis=1)
        stretch = frame // max(span, 1) * len(animals) + seen % max(len(animals), 1)
        stretch = np.unique(stretch[kept], return_inverse=True)[1]
        return Courses(start[kept][:, [0, 1, 2, 6, 3, 4, 5]], elapsed[kept], moved[kept], stretch)

    def limit_breaks(self, game: Game) -> dict[str, Any]:
        """For the evader and the pursuer, how often the recorded motion is outside the game's limits.

        The pursuer's `left_reach` is the share of frames from which it left, within the horizon, the reach
        that the proofs assume.
        """
        if game not in self._breaks:
            evader, pursuer = (
                limit_checks.count_breaks(self.rates(pursuers=pursuing), model, game.gust, self.time_step)
                for pursuing, model in ((False, game.evader), (True, game.pursuer))
            )
            pursuer |= limit_checks.count_departures(self.courses(game.horizon, pursuers=True), game)
            self._breaks[game] = {"evader": evader, "pursuer": pursuer}
        return copy.deepcopy(self._breaks[game])

    def _coverage(self) -> Array:
        """The share of frames in which each pursuer has a position."""
        fixes, shares = self._fixes, []
        for animal in np.flatnonzero(self._pursuing):
            rows = fixes.rows(int(animal))
            time, real = fixes.time[rows], np.isfinite(fixes.position[rows, 0])
            linked = self._motion.links[rows] == kernels.LINKED
            firsts, lasts = time[~np.roll(linked, 1) & real], time[~linked & real]
            seen = np.searchsorted(self.times, lasts + self._clock.tolerance, "right")
            seen -= np.searchsorted(self.times, firsts - self._clock.tolerance)
            shares.append(seen.sum() / self.frame_count)
        return np.array(shares)

    def warnings(self, game: Game | None = None) -> list[str]:
        """What limits the trust that verdicts on this recording deserve, as lines to print."""
        lines = list(map(printable, self._doubts))
        if game is not None and not self.pursuer_ids:
            lines.append(
                "No pursuer was picked, so the game was not played and SAFE only means that nobody pursues; "
                f"give {option('pursuer')} with one of {listed(self.agent_ids, 6)}"
            )
        if self.pursuer_ids and not self.agent_ids:
            lines.append(f"{option('pursuer')} matches every animal, so no agent is left to certify")
        if len(missing := np.flatnonzero((coverage := self._coverage()) < 1)):
            shares = (f"{self.pursuer_ids[at][:40]} ({1 - coverage[at]:.1%})" for at in missing)
            lines.append(
                f"Pursuers missing from some frames: {listed(shares, 4)}; agents that they could have "
                "reached by then are UNDETERMINED"
            )
        if game is not None and self.pursuer_ids:
            interval = float(self._clock.intervals.max())
            if len(self._fixes.time) > len(self._fixes.ids) and interval > game.horizon:
                lines.append(
                    f"Fixes are up to {interval:.3g} s apart, longer than the horizon of {game.horizon:g} s: "
                    "too coarse for the verdicts to be trusted"
                )
            if self.planar and game.capture_height is not None:
                lines.append(
                    "The game has a capture_height but the tracks have no heights; all are taken as 0"
                )
            lines += limit_checks.describe_breaks(self.limit_breaks(game))
        return lines
