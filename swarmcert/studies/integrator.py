"""The double integrator, x'' = u with |u| ≤ 1: the least time to reach the origin.

The best control is ±1, and switches once, on the curve x = -v |v| / 2. A level set needs an
interior, so the solvers aim for a small disc, and the closed form is taken to that disc too.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from swarmcert.core.arrays import Array
from swarmcert.games import Ball, Box, Problem, System
from swarmcert.solver import solve
from swarmcert.studies.results import StudyResult, grid_states, relative_error, worst_error
from swarmcert.studies.vehicles import papers_picard

RADIUS = 0.05
_SPARSE = 4
_SYSTEM = System(lambda x, u, d: [x[1], u[0]], control=Box(-1, 1), minimiser="control")
# The paper lists these by its own clock, t = 1 - horizon.
_REPORTED_RESIDUALS = {0.2: 0.0143, 0.5: 0.0334, 0.8: 0.0596, 1.0: 0.0828}


def least_time(states: Array, radius: float = 0.0) -> Array:
    """The closed form, for the best of 1,024 points around the disc's edge."""
    x, v = states.T
    best = np.where(np.hypot(x, v) <= radius, 0.0, np.inf)
    for end in radius * np.exp(2j * np.pi * np.arange(1024) / 1024) if radius else [0j]:
        for push in (1, -1):
            square = push * (end.real - x) + (v**2 + end.imag**2) / 2
            for peak in np.sqrt(np.maximum(square, 0)) * np.array([[1], [-1]]):
                first, second = peak - push * v, peak - push * end.imag
                possible = (square >= 0) & (np.minimum(first, second) >= -1e-12)
                best = np.where(possible, np.minimum(best, first + second), best)
    return best


def integrator_problem() -> Problem:
    """Its window and horizon hold the best path from every state in [-1, 1]²."""
    return Problem(_SYSTEM, target=Ball([0, 0], RADIUS), window=Box([-1.7, -1.4], [1.7, 1.4]), horizon=3.6)


def double_integrator(*, seed: int = 0) -> StudyResult:
    axis = np.linspace(-1, 1, 80)
    states, problem = grid_states(axis, axis), integrator_problem()
    march, picard = solve(problem), papers_picard(problem, samples=8000, seed=seed)
    times = {
        "reference": least_time(states, RADIUS),
        "picard": picard.time_to_reach(states),
        "march": march.time_to_reach(states),
    }
    # A time takes `paths` a dozen searches, so it gets every fourth node along each axis.
    sparse = grid_states(axis[::_SPARSE], axis[::_SPARSE])
    searched = solve(problem, method="paths", seed=seed).time_to_reach(sparse)

    rows = []
    for method, time in (("picard", times["picard"]), ("march", times["march"]), ("paths", searched)):
        at = sparse if method == "paths" else states
        found, exact, to_origin = np.isfinite(time), least_time(at, RADIUS), least_time(at)
        measures = {"share of states that reach the disc": found.mean()}
        if found.any():
            measures["worst error in time, where found"] = worst_error(time[found], exact[found])
            measures["relative L2 error, where found"] = relative_error(time[found], exact[found])
            measures["the same, against the origin"] = relative_error(time[found], to_origin[found])
        rows += [{"method": method, "measure": name, "result": size} for name, size in measures.items()]
    for horizon, reported in _REPORTED_RESIDUALS.items():
        residual = picard.estimate(states, horizon, warn=False).residuals[-1]
        measure = f"last residual at horizon {horizon}"
        rows.append({"method": "picard", "measure": measure, "result": residual, "paper": reported})

    # The control to use with just enough time left.
    control = np.zeros(len(states))
    nearest = np.searchsorted(march.times, times["march"]).clip(1, len(march.times) - 1)
    for index in np.unique(nearest):
        control[nearest == index] = march.control(states[nearest == index], march.times[index - 1])[:, 0]
    fields = times | {"control": control}
    variables = {name: (("x", "v"), field.reshape(len(axis), -1)) for name, field in fields.items()}
    variables["paths"] = ("sparse_x", "sparse_v"), searched.reshape(len(axis[::_SPARSE]), -1)
    places = {"x": axis, "v": axis, "sparse_x": axis[::_SPARSE], "sparse_v": axis[::_SPARSE]}
    notes = {"reference": f"the closed form, to a disc of radius {RADIUS}"}
    return StudyResult("double_integrator", pd.DataFrame(rows), xr.Dataset(variables, places, notes))
