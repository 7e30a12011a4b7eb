"""The paper's two games of two vehicles, on slices at three relative headings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

from swarmcert.core.arrays import Array
from swarmcert.games import Ball, Box, Game, Problem, System
from swarmcert.solver import PicardResult, solve
from swarmcert.solver.hj_gauss.pursuit import relative_velocity
from swarmcert.solver.hj_gauss.solution import PicardSolution
from swarmcert.studies.reference import reference
from swarmcert.studies.results import StudyResult, grid_states, relative_error, worst_error
from swarmcert.vehicles import Vehicle

HEADINGS = {"-π/2": -np.pi / 2, "0": 0.0, "π/2": np.pi / 2}
VISCOSITY = 0.08
_SLICE_NODES = 40
_TUBE_NODES = 41
_REFERENCE_NODES = (101, 101, 64)
_THRUST, _GRAVITY = 1.0, 2.0


def papers_picard(problem: Problem, **options: Any) -> PicardSolution:
    return cast(PicardSolution, solve(problem, method="picard", viscosity=VISCOSITY, **options))


def rocket_velocity(state: jax.Array, evader: jax.Array, pursuer: jax.Array) -> jax.Array:
    """The rate of (x, z, θ). The paper prints two forms; this is the one in its Hamiltonian's definition."""
    x, _, theta = state
    climb = _THRUST * jnp.sin(theta) + _THRUST - _GRAVITY
    ahead = _THRUST * jnp.cos(theta)
    return jnp.array([ahead + evader[0] * x, climb + pursuer[0] * x, pursuer[0] - evader[0]])


@dataclass(frozen=True)
class VehicleStudy:
    """The settings of the authors' scripts, and the paper's L∞ and relative L² errors at each heading."""

    name: str
    system: System
    radius: float
    horizon: float
    extent: float
    samples: int
    iterations: int
    reported: tuple[tuple[float, float], ...]
    game: Game | None = None
    """The same problem as a pursuit game, which `march` solves faster."""

    @cached_property
    def problem(self) -> Problem:
        # Wider than the slices, since paths from their corners leave them.
        corner = np.array([1.5 * self.extent, 1.5 * self.extent, np.pi])
        target = Ball([0, 0], self.radius)
        return Problem(
            self.system, target=target, window=Box(-corner, corner), periodic=[2], horizon=self.horizon
        )

    @cached_property
    def reference(self) -> tuple[Callable[[Array], Array], str]:
        return reference(self.problem, _REFERENCE_NODES)

    @property
    def axis(self) -> Array:
        return np.linspace(-self.extent, self.extent, _SLICE_NODES)

    def slice(self, heading: float) -> Array:
        return grid_states(self.axis, self.axis, np.array([heading]))

    def picard(self, states: Array, seed: int, *, fresh: bool = False) -> PicardResult:
        """Algorithm 1 as it stands: the estimate is not capped at g."""
        options = {"samples": self.samples, "iterations": self.iterations, "seed": seed, "fresh": fresh}
        return papers_picard(self.problem, **options).estimate(states, warn=False)

    def run(self, seed: int, fresh: bool) -> StudyResult:
        march, (truth, words) = solve(self.game or self.problem), self.reference
        paths, rows, slices = solve(self.problem, method="paths", seed=seed), [], []
        network = solve(self.problem, method="network", seed=seed)
        for (label, heading), (worst, relative) in zip(HEADINGS.items(), self.reported, strict=True):
            states = self.slice(heading)
            estimate, true = self.picard(states, seed, fresh=fresh), truth(states)
            methods = {
                "picard": estimate.value,
                "march": march(states),
                "paths": paths(states),
                "network": network(states),
                "g": np.hypot(states[:, 0], states[:, 1]) - self.radius,
            }
            slices.append({"reference": true, **methods})
            rows.append({"heading": label, "method": "paper", "worst": worst, "relative_l2": relative})
            for method, values in methods.items():
                errors = {"worst": worst_error(values, true), "relative_l2": relative_error(values, true)}
                signs = {"unsafe": (true <= 0).sum(), "unsafe_but_positive": (values[true <= 0] > 0).sum()}
                residual = {"residual": estimate.residuals[-1]} if method == "picard" else {}
                rows.append({"heading": label, "method": method, **errors, **signs, **residual})

        # Far enough to hold each tube.
        across = np.linspace(-1, 1, _TUBE_NODES) * (self.radius + 2.5 * self.horizon)
        around = np.linspace(-np.pi, np.pi, _TUBE_NODES // 2 + 1)
        states = grid_states(across, across, around)
        tubes = {
            "reference": truth(states),
            "picard": self.picard(states, seed).value,
            "march": march(states),
        }
        variables = {}
        for name in slices[0]:
            field = np.reshape([one[name] for one in slices], (-1, _SLICE_NODES, _SLICE_NODES))
            variables[name] = ("heading", "x", "y"), field
        for name, values in tubes.items():
            field = values.reshape(_TUBE_NODES, _TUBE_NODES, -1)
            variables[f"{name}_tube"] = ("tube_x", "tube_y", "tube_heading"), field
        places = {"heading": list(HEADINGS.values()), "x": self.axis, "y": self.axis}
        places |= {"tube_x": across, "tube_y": across, "tube_heading": around}
        return StudyResult(self.name, pd.DataFrame(rows), xr.Dataset(variables, places, {"reference": words}))


_CAR, _STEERING, _TURN = Vehicle(speed=1.0, turn_rate=1.0), Box([1, -1], [1, 1]), Box(-1, 1)

DUBINS = VehicleStudy(
    "dubins",
    System(relative_velocity, control=_STEERING, disturbance=_STEERING, minimiser="disturbance"),
    radius=0.5,
    horizon=1.0,
    extent=4.0,
    samples=20_000,
    iterations=15,
    reported=((1.352, 0.131), (0.701, 0.024), (1.352, 0.132)),
    game=Game(evader=_CAR, pursuer=_CAR, capture_radius=0.5, horizon=1.0),
)
ROCKETS = VehicleStudy(
    "rockets",
    System(rocket_velocity, control=_TURN, disturbance=_TURN, minimiser="disturbance"),
    radius=1.5,
    horizon=0.5,
    extent=5.0,
    samples=14_000,
    iterations=12,
    reported=((0.855, 0.098), (1.034, 0.101), (0.895, 0.090)),
)


def two_dubins_cars(*, seed: int = 0, fresh: bool = False) -> StudyResult:
    """`fresh` draws again for each state and iteration of the slices, as the paper does."""
    return DUBINS.run(seed, fresh)


def two_rockets(*, seed: int = 0, fresh: bool = False) -> StudyResult:
    """`fresh` draws again for each state and iteration of the slices, as the paper does."""
    return ROCKETS.run(seed, fresh)
