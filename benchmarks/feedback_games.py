"""Games of two players in which each must react to the other, with what is known of their values."""

import jax.numpy as jnp
import numpy as np
from scipy.stats import special_ortho_group

import swarmcert as sc

RADIUS = 5.0
_PLANE = sc.Vehicle(speed=5, turn_rate=1)
AIR3D = sc.Game(evader=_PLANE, pursuer=_PLANE, capture_radius=RADIUS, horizon=2.8)
_MIDDLE, _HALF = np.array([7, 0, np.pi]), np.array([13, 10, np.pi])
"""Of hj_reachability's window for Air3D."""


class Copies:
    """Independent copies of Air3D with the least of their costs, so the value is the least of theirs.

    `mixed` turns all the axes, angles too, about the window's middle. No axis is then periodic.
    """

    def __init__(self, count: int, *, mixed: bool = False) -> None:
        self.middle, half = np.tile(_MIDDLE, count), np.tile(_HALF, count)
        turn = special_ortho_group.rvs(3 * count, random_state=0)
        self.unmix = half[:, None] * turn if mixed else None
        mix = turn.T / half

        def dynamics(state, u, d):
            x, y, heading = self.poses(state).T
            rates = [5 * jnp.cos(heading) - 5 + u * y, 5 * jnp.sin(heading) - u * x, d - u]
            rates = jnp.stack(rates, axis=1).ravel()
            return mix @ rates if mixed else rates

        def gap(state):
            x, y, _ = self.poses(state).T
            return jnp.sqrt((x**2 + y**2).min() + 1e-12) - RADIUS

        turns = sc.Box([-1] * count, [1] * count)
        self.problem = sc.Problem(
            sc.System(dynamics, control=turns, disturbance=turns, minimiser="disturbance"),
            target=gap,
            window=sc.Box(-half / half, half / half)
            if mixed
            else sc.Box(self.middle - half, self.middle + half),
            periodic=[] if mixed else range(2, 3 * count, 3),
            horizon=AIR3D.horizon,
        )

    def poses(self, states):
        """Each copy's x, y and heading, along a last axis."""
        plain = states if self.unmix is None else self.middle + states @ self.unmix.T
        return plain.reshape(*states.shape[:-1], -1, 3)

    def truth(self, states: np.ndarray) -> np.ndarray:
        """From `march`'s table of one copy."""
        return sc.solve(AIR3D)(self.poses(states).reshape(-1, 3)).reshape(len(states), -1).min(axis=1)


def tracking_quadrotor() -> sc.Problem:
    """FaSTrack's 10-D quadrotor (Herbert et al. 2017). The value is minus the worst error on an axis."""
    gravity, tilt = 9.81, np.radians(10)

    def dynamics(x, u, d):
        def side(x, u, d):
            return [x[1] + d, gravity * jnp.tan(x[2]), x[3] - 8 * x[2], 10 * (u - x[2])]

        return [*side(x[:4], u[0], d[0]), *side(x[4:8], u[1], d[1]), x[9] + d[2], 0.91 * u[2] - gravity]

    wind, corner = np.array([0.6, 0.6, 0.35]), np.array([2, 2, 0.35, 2.5] * 2 + [0.2, 1.5])
    control = sc.Box([-tilt, -tilt, 0], [tilt, tilt, 2 * gravity])
    system = sc.System(dynamics, control=control, disturbance=sc.Box(-wind, wind), minimiser="disturbance")
    return sc.Problem(
        system, target=lambda x: -abs(x[::4]).max(), window=sc.Box(-corner, corner), horizon=10.0
    )


def attacker_and_defender() -> sc.Problem:
    """The attacker must reach a goal past two walls, and stay 0.1 from a defender who is as fast."""
    goal = sc.Box([0.6, 0.1], [0.8, 0.3])
    walls = sc.Box([-0.1, -np.inf], [0.1, -0.3]) | sc.Box([-0.1, 0.3], [0.1, 0.6])
    speed = sc.Ball([0, 0], 1)

    def gap(x):
        return jnp.sqrt(((x[:2] - x[2:]) ** 2).sum() + 1e-12) - 0.1

    return sc.Problem(
        sc.System(
            lambda x, u, d: jnp.concatenate([u, d]), control=speed, disturbance=speed, minimiser="control"
        ),
        target=lambda x: jnp.minimum(jnp.maximum(goal(x[:2]), -gap(x)), walls(x[2:])),
        avoid=lambda x: jnp.minimum(walls(x[:2]), gap(x)),
        window=sc.Box([-1] * 4, [1] * 4),
        horizon=1.5,
    )
