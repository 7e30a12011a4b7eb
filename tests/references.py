"""Truth from outside the solver: hj_reachability, brute force and play. Benchmarks use it too."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import swarmcert as sc
from swarmcert.proofs.escape import Prover

DUBINS = sc.Game(
    evader=sc.Vehicle(speed=1, turn_rate=1),
    pursuer=sc.Vehicle(speed=1, turn_rate=1),
    capture_radius=0.5,
    horizon=1,
)
FALCON = sc.Game(
    evader=sc.Vehicle(speed=11, turn_rate=2.9),
    pursuer=sc.Vehicle(speed=18, turn_rate=1.36),
    capture_radius=1,
    horizon=1,
)
GAMES = {"dubins": DUBINS, "falcon": FALCON}

Window = tuple[tuple[float, float], tuple[float, float]]
"""The least and the greatest (x, y)."""


class Bracket(NamedTuple):
    """Relative states, each with a proved lower bound on its value and an estimate from above."""

    states: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def load(cls, path: Path) -> "Bracket":
        with np.load(path) as stored:
            return cls(*(stored[name].astype(float) for name in cls._fields))

    @classmethod
    def around(cls, game: sc.Game, states: np.ndarray, estimate: np.ndarray) -> "Bracket":
        proved = Prover([game], np.zeros((1, 7))).search(np.pad(agents_at(states), ((0, 0), (0, 3)))).bound
        return cls(states, proved, np.maximum(estimate, proved))

    def error(self, values: np.ndarray, radius: float) -> float:
        """How far, in capture radii, values lie outside the bracket where |upper| is under half a radius."""
        outside = np.maximum(values - self.upper, self.lower - values)
        return float(outside[np.abs(self.upper) < radius / 2].max(initial=0) / radius)


def agents_at(states: np.ndarray) -> np.ndarray:
    """Poses from which a pursuer at the origin, heading along x, is seen at `states`."""
    place = -(states[:, 0] + 1j * states[:, 1]) * np.exp(-1j * states[:, 2])
    return np.column_stack([place.real, place.imag, np.zeros(len(states)), -states[:, 2]])


def plain_system(game: sc.Game, window: Window, minimiser: str = "disturbance") -> sc.Problem:
    """A game at constant speeds as a user would state it, in relative coordinates."""
    import jax.numpy as jnp

    def dynamics(x, u, d):
        ahead, left = game.pursuer.max_speed * jnp.cos(x[2]), game.pursuer.max_speed * jnp.sin(x[2])
        return [ahead - game.evader.max_speed + u[0] * x[1], left - u[0] * x[0], d[0] - u[0]]

    control, disturbance = (sc.Box(-one.turn_rate, one.turn_rate) for one in (game.evader, game.pursuer))
    system = sc.System(dynamics, control=control, disturbance=disturbance, minimiser=minimiser)
    box, disc = sc.Box([*window[0], -np.pi], [*window[1], np.pi]), sc.Ball([0, 0], game.capture_radius)
    return sc.Problem(system, target=disc, window=box, periodic=[2], horizon=game.horizon)


def _reachable(vehicle: sc.Vehicle, time: float) -> np.ndarray:
    """Paths to the edge of where a vehicle at its top speed can get in `time`."""
    return _turning_paths(vehicle, time, 6, (0, -1))


def _nearest(paths: np.ndarray, states: np.ndarray) -> np.ndarray:
    """From the origin to the nearest of `paths`, which start at each of `states` (..., 3)."""
    place, heading = states[..., 0] + 1j * states[..., 1], np.exp(1j * states[..., 2])
    return np.min([abs(place + heading * point) for point in paths.ravel()], axis=0)


def delayed_value(game: sc.Game, ahead: Callable, states: np.ndarray) -> np.ndarray:
    """The value of a game with a delay: `peer_solver`'s after the delay, and by brute force during it."""
    delay, speed = game.evader.delay, game.evader.max_speed
    paths, early = _reachable(game.pursuer, delay), np.inf
    for k in range(0, 101, 5):
        early = np.minimum(early, _nearest(paths[:, k], states - [speed * delay * k / 100, 0, 0]))
    return np.minimum(early - game.capture_radius, ahead(states - [speed * delay, 0, 0]))


def peer_solver(
    game: sc.Game, window: Window, nodes: tuple[int, ...], accuracy: str
) -> Callable[..., Callable]:
    """A call that solves `game` with hj_reachability and returns the value as a function of states.

    With a delay, the states have the evader that far ahead, and the target is all that the pursuer can reach.
    """
    import hj_reachability as hj
    import jax.numpy as jnp

    class Pursuit(hj.ControlAndDisturbanceAffineDynamics):
        def open_loop_dynamics(self, state, time):
            return jnp.zeros(3)

        def control_jacobian(self, state, time):
            return jnp.array([[-1.0, state[1]], [0.0, -state[0]], [0.0, -1.0]])

        def disturbance_jacobian(self, state, time):
            return jnp.array([[jnp.cos(state[2]), 0.0], [jnp.sin(state[2]), 0.0], [0.0, 1.0]])

    limits = [
        hj.sets.Box(jnp.array([one.min_speed, -one.turn_rate]), jnp.array([one.max_speed, one.turn_rate]))
        for one in (game.evader, game.pursuer)
    ]
    dynamics = Pursuit("max", "min", *limits)
    box = hj.sets.Box(np.array([*window[0], -np.pi]), np.array([*window[1], np.pi]))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, nodes, periodic_dims=2)
    settings = hj.SolverSettings.with_accuracy(
        accuracy, hamiltonian_postprocessor=hj.solver.backwards_reachable_tube
    )

    def solve(horizon: float = game.horizon - game.evader.delay) -> Callable:
        start = jnp.linalg.norm(grid.states[..., :2], axis=-1) - game.capture_radius
        if game.evader.delay:
            ends = _reachable(game.pursuer, game.evader.delay)[:, -1]
            start = jnp.asarray(_nearest(ends, np.asarray(grid.states))) - game.capture_radius
        table = np.asarray(hj.step(settings, dynamics, grid, 0.0, start, -horizon, progress_bar=False))
        axes = [*map(np.asarray, grid.coordinate_vectors[:2]), np.linspace(-np.pi, np.pi, nodes[2] + 1)]
        return RegularGridInterpolator(
            axes, np.dstack([table, table[..., 0]]), bounds_error=False, fill_value=None
        )

    return solve


def _turning_paths(vehicle: sc.Vehicle, horizon: float, switches: int, then: tuple[int, ...]) -> np.ndarray:
    """A full turn to either side, and `then` that share of it: (paths, times) as x + iy, by small steps."""
    step = horizon / 100
    middles = (np.arange(100) + 0.5) * step
    before = np.minimum(middles, horizon * np.linspace(0, 1, switches)[:, None] ** 1.5)
    turned = [side * (before + share * (middles - before)) for share in then for side in (1, -1)]
    moves = vehicle.max_speed * step * np.exp(1j * vehicle.turn_rate * np.concatenate(turned))
    return np.pad(moves.cumsum(axis=1), ((0, 0), (1, 0))).astype(np.complex64)


def brute_force(game: sc.Game, states: np.ndarray) -> np.ndarray:
    """The clearance of the best path that the evader can announce: but for sampling, at most the value."""
    evader = _turning_paths(game.evader, game.horizon, 7, (0, -1))[:, None]
    pursuer = _turning_paths(game.pursuer, game.horizon, 50, (0,))
    seen = (np.complex64(x + 1j * y) + np.complex64(np.exp(1j * turn)) * pursuer for x, y, turn in states)
    return np.array([abs(paths - evader).min(axis=(1, 2)).max() for paths in seen]) - game.capture_radius
