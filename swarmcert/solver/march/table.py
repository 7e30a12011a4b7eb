"""The pursuit game of two Dubins vehicles as tables, and everything that is read from them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter

from swarmcert.core.arrays import Array
from swarmcert.core.geometry import arc, seen_from
from swarmcert.games import Game
from swarmcert.games.vertical import capture_window
from swarmcert.proofs.capture import error_slack
from swarmcert.proofs.reach import distant_bound
from swarmcert.solver.delay import Committed, early_pass
from swarmcert.solver.march.lattice import Lattice
from swarmcert.solver.march.lookup import Geometry, look_ahead, look_between
from swarmcert.solver.march.sampling import evader_controls, pursuer_controls
from swarmcert.solver.value_function import Bracket, ValueFunction


@dataclass(frozen=True, eq=False)
class DubinsTable(ValueFunction):
    """One table for each window of time in which a capture counts. Between `times`, values are blended."""

    lattice: Lattice = field(repr=False)
    _tables: Array = field(repr=False)
    coarse: DubinsTable | None = field(default=None, repr=False)
    """The table that the margins were measured against. Where the two agree, `local_margin` is enough."""
    local_margin: float = math.inf
    kind = "table"

    @property
    def times(self) -> Array:
        return np.union1d(0.0, np.linspace(self.delay, self.game.horizon, self.lattice.stages + 1))

    @property
    def delay(self) -> float:
        return self.lattice.delay

    @cached_property
    def tabulated(self) -> Game:
        """The game that is left after the delay, to which the stages belong."""
        return self.game.after(self.delay)

    @property
    def _nudges(self) -> Array:
        length = self.geometry.core / self.lattice.core_cells
        return np.array([length, length, self.lattice.cell]) / 4

    def _control(self, states: Array, above: Array, horizon: float) -> tuple[Array, Array]:
        """By looking a little ahead in the table."""
        game, lattice = self.tabulated, self.lattice
        stage = game.horizon / lattice.stages
        # A player that plans to hold its control for a whole step of the solver steers too cautiously.
        step = min(stage / lattice.steps / 12, max(horizon, 1e-3 * stage))
        start, end = capture_window(game, np.broadcast_to(above, len(states)), horizon)
        chosen = self._choices(states, start, end, step)
        # Tables for two openings of the window blend badly, so the evader looks as far as puts the opening on
        # a stage. A pursuer that planned so far ahead would hedge between both turns, and miss.
        strides = np.round(start % stage / (3 * step))
        for count in np.unique(strides[strides > 0]):
            rows = strides == count
            chosen[0, rows] = self._choices(states[rows], start[rows], end[rows], 3 * count * step)[0]
        away = np.where(above > 0, -1.0, 1.0) * (game.evader.climb_rate or 0.0)
        fastest = game.pursuer.climb_rate or 0.0
        climbs = away, np.clip(away - above / step, -fastest, fastest)
        scale = np.full(len(states), game.capture_height is not None)
        evader, pursuer = (
            np.column_stack([turn[pick], scale * climb + 0.0, speed[pick]])
            for (speed, turn), pick, climb in zip(self._options, chosen, climbs, strict=True)
        )
        return evader, pursuer

    @cached_property
    def _options(self) -> tuple[Array, Array]:
        return evader_controls(self.game.evader), pursuer_controls(self.game.pursuer)

    def _choices(self, states: Array, start: Array, end: Array, step: float) -> Array:
        """Each player's best option to hold for `step`, if a capture counts from `start` to `end`."""
        stages = self.lattice.stages
        first, last = (np.maximum(time - step, 0) * stages / self.tabulated.horizon for time in (start, end))
        # Both ends of the window lie between stages, so four tables are blended.
        starts, ends = (np.minimum([time // 1, time // 1 + 1], stages).astype(int) for time in (first, last))
        which = self._places[np.minimum(starts[:, None], ends), ends].reshape(4, -1)
        weights = (np.stack([1 - first % 1, first % 1])[:, None] * [1 - last % 1, last % 1]).reshape(4, -1)
        moves = []
        for speed, turn in self._options:
            moved, *capturing = (arc(speed, turn, time) for time in (step, self.delay, self.delay + step))
            moves.append(np.column_stack([moved, np.exp(1j * turn * step), turn * step, *capturing]))
        return look_ahead(self._tables, self.geometry, which, weights, start <= step / 2, states, *moves)

    def at_most(self, agents: Array, pursuers: Array, holding: Array | None, horizon: float) -> Array:
        game, delay = self.game, self.delay
        committed = Committed.holding(game.evader, agents, holding, delay)
        states, above = self.relative(committed.states[:, -1], pursuers)
        # The last few stages, and the horizon itself. There are none if that ends during the delay.
        times = np.append(self.times[self.times < horizon][-12:], horizon)
        times = times[times >= delay]
        across, upward = error_slack(game, agents, holding if delay else None, np.append(delay, times))
        most = np.full(len(agents), np.inf)
        if delay:
            most = early_pass(game, committed, pursuers, horizon, upward[:, 0])[0] + across[:, 0]
        # Errors that grow with time leave less doubt about an early capture.
        grows = (across[:, -1] > across[:, 0]).any()
        for k in range(1 if grows else max(len(times), 1), len(times) + 1):
            later = self._ahead_at_most(states, np.abs(above) + upward[:, k], times[k - 1] - delay)
            most = np.minimum(most, later + across[:, k])
        return most

    def _ahead_at_most(self, states: Array, above: Array, left: float) -> Array:
        most = self._read_at_most(states, above, left)
        if self.lattice.delayed:
            # A window that opens between two stages is read from the later one, which may miss the capture.
            rows = np.flatnonzero((most >= 0) & (self.bracket_ahead(states, above, left).lower < 0))
            most[rows] = np.minimum(most[rows], self._on_a_stage(states[rows], above[rows], left))
        return most

    def _on_a_stage(self, states: Array, above: Array, left: float) -> Array:
        """The same, after one more step of the solver, just long enough to open the window on a stage."""
        game, stage = self.tabulated, self.tabulated.horizon / self.lattice.stages
        wait = (capture_window(game, above, left)[0] % stage)[:, None, None]
        speed, turn = evader_controls(game.evader, 3, 5)
        their_speed, their_turn = pursuer_controls(game.pursuer)[..., None]
        x, y, theta = states.T[..., None, None]
        sight = x + 1j * y + np.exp(1j * theta) * arc(their_speed, their_turn, wait) - arc(speed, turn, wait)
        seen = seen_from(turn * wait, sight.real, sight.imag)
        later = np.stack([*seen, theta + (their_turn - turn) * wait], axis=-1)
        nearer = np.abs(above)[:, None, None] - (game.pursuer.climb_rate - game.evader.climb_rate) * wait
        heights = np.broadcast_to(nearer, sight.shape).ravel()
        found = self._read_at_most(later.reshape(-1, 3), heights, max(left - stage, 0))
        return found.reshape(sight.shape).min(axis=1).max(axis=1)

    def _read_at_most(self, states: Array, above: Array, horizon: float) -> Array:
        upper = self.bracket_ahead(states, above, horizon).upper
        near = np.isfinite(upper)
        local = self.local_error(states[near], above[near], horizon, upper[near]) + self.local_margin
        upper[near] += np.minimum(local, self.unsafe_margin)
        return upper

    def local_error(self, states: Array, above: Array, horizon: float, upper: Array) -> Array:
        """An allowance for values that are too low: twice what refining changed, which is more than is
        left.
        """
        if self.coarse is None:
            return np.zeros(len(states))
        return 2 * np.maximum(upper - self.coarse.bracket_ahead(states, above, horizon).upper, 0)

    def _contents(self) -> tuple[dict[str, Any], dict[str, Array]]:
        header: dict[str, Any] = {"lattice": asdict(self.lattice)}
        arrays = {"tables": self._tables}
        if self.coarse is not None:
            header |= {"coarse_lattice": asdict(self.coarse.lattice), "local_margin": self.local_margin}
            arrays |= {"coarse_tables": self.coarse._tables}
        return header, arrays

    @classmethod
    def _restored(cls, shared: tuple, header: dict[str, Any], arrays: Mapping[str, Array]) -> Self:
        """Everything is checked, because compiled code trusts it."""

        def checked(prefix: str) -> tuple[Any, ...]:
            lattice, tables = (
                TypeAdapter(Lattice).validate_python(header[f"{prefix}lattice"]),
                arrays[f"{prefix}tables"],
            )
            sizes = lattice.core, lattice.core_cells, lattice.tail_cells, lattice.stages, lattice.steps
            if not all(0 < size < math.inf for size in (*sizes, lattice.angles - 1, *shared[2:], local)):
                raise ValueError("its header is inconsistent")
            if lattice.delay not in (0, shared[0].errorless.evader.delay):
                raise ValueError("its tables are for another delay")
            if lattice.stages > len(tables) or tables.shape != (len(lattice.spans), *lattice.shape, 2):
                raise ValueError("its tables do not match its header")
            return *shared, lattice, np.ascontiguousarray(tables)

        local = float(header.get("local_margin", shared[3]))
        coarse = cls(*checked("coarse_")) if "coarse_lattice" in header else None
        return replace(cls(*checked("")), coarse=coarse, local_margin=local)

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.of(self.lattice, self.game.capture_radius)

    @cached_property
    def _places(self) -> Array:
        """The table for each pair of first and last stage."""
        places = np.zeros((self.lattice.stages + 1,) * 2, np.int64)
        places[tuple(zip(*self.lattice.spans, strict=True))] = np.arange(len(self._tables))
        return places

    def bracket_ahead(self, states: Array, above: Array, left: float) -> Bracket:
        """Between the values of the stored windows of time that lie around and within each state's own."""
        game, stages = self.tabulated, self.lattice.stages
        above = np.zeros(1) if game.capture_height is None else above
        start, end = (time / (game.horizon / stages) for time in capture_window(game, above, left))
        found = np.empty((3, len(states)))
        if look_between(self._tables, self.geometry, self._places, start, end, states, found):
            beyond = np.isnan(found[0])
            last = min(math.ceil(end[0] - 1e-8), stages) if len(end) == 1 else stages
            distant = distant_bound(game, game.horizon * last / stages, states[beyond])
            found[:, beyond] = np.maximum(distant - game.pursuer.max_speed * self.delay, -game.capture_radius)
        return Bracket(*found)
