"""`solve`: from a game to its value function, with its margins, through the cache."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.games import Game
from swarmcert.solver.bounded import BoundedValue
from swarmcert.solver.cache import cached
from swarmcert.solver.march.lattice import Lattice, choose_lattice, has_table
from swarmcert.solver.march.margin import by_extrapolation, by_reference, with_margins
from swarmcert.solver.march.table import DubinsTable
from swarmcert.solver.options import Method, ProblemMethod, SolverSettings
from swarmcert.solver.value_function import ValueFunction

if TYPE_CHECKING:
    from swarmcert.games import Problem
    from swarmcert.solver.paths.game import SearchedValue
    from swarmcert.solver.solutions import Solution

_COARSE = 0.6
# A `picard` estimate is smooth, so fewer nodes hold it.
_PICARD_RESOLUTION = 0.5


def _picard_tables(game: Game, lattice: Lattice, settings: SolverSettings) -> Array:
    from swarmcert.solver.hj_gauss.pursuit import picard_values

    states = lattice.states().reshape(-1, 3) * [game.capture_radius, game.capture_radius, 1]
    horizons = np.linspace(0, game.horizon, lattice.stages + 1)[1:]
    distance = (np.asarray(picard_values(game, states, horizons, settings)) + game.capture_radius).clip(0)
    change = (distance - np.hypot(states[:, 0], states[:, 1])) / (game.capture_radius * lattice.quantum)
    change = np.vstack([np.zeros(len(states)), change.round().clip(-32767, 32767)]).astype(np.int16)
    # The method knows no delay, so a window that opens late gets the table of its end.
    tables = change[[end for _, end in lattice.spans]].reshape(-1, *lattice.shape)
    return np.stack([tables, tables], axis=-1)


def _tabulate(game: Game, settings: SolverSettings, lattice: Lattice) -> DubinsTable:
    if settings.method == "picard":
        tables = _picard_tables(game, lattice, settings)
    else:
        # Here, so that a cached game needs no JAX.
        from swarmcert.solver.march.pursuit_stage import march_tables

        tables = march_tables(game, lattice, settings.viscosity or 0.0)
    return DubinsTable(game, settings, np.inf, np.inf, lattice, tables)


def _coarser(game: Game, lattice: Lattice, resolution: float) -> Lattice:
    coarse = choose_lattice(game, _COARSE * resolution)
    if game.capture_height is None:
        return coarse
    # Tables can be compared only if their windows of capture are the same.
    return replace(coarse, stages=lattice.stages, steps=int(_COARSE * lattice.steps))


def _solve_afresh(game: Game, settings: SolverSettings, cache: bool) -> ValueFunction:
    if not has_table(game):
        if settings.method == "picard" or settings.viscosity:
            raise InputError("picard and viscosity are for a game of two Vehicles; leave them out")
        return BoundedValue(game, settings, 0.0, 0.0)
    resolution = settings.resolution * (_PICARD_RESOLUTION if settings.method == "picard" else 1)
    lattice = choose_lattice(game, resolution)
    if settings.method == "march" and not settings.viscosity:
        # Side by side, since compiling, most of a first solve, uses one core.
        with ThreadPoolExecutor(1) as pool:
            pending = pool.submit(_tabulate, game, settings, _coarser(game, lattice, resolution))
            value, coarse = _tabulate(game, settings, lattice), pending.result()
        return with_margins(replace(value, coarse=coarse), by_extrapolation(coarse))
    truth = by_reference(solve_game(game, SolverSettings(), cache=cache))
    return with_margins(_tabulate(game, settings, lattice), truth)


def solve_game(game: Game, settings: SolverSettings, *, cache: bool = True) -> ValueFunction:
    # The other methods know of no delay.
    if game != (solved := game.errorless if settings.method == "march" else game.ideal):
        return replace(solve_game(solved, settings, cache=cache), game=game)
    if settings.method == "paths":
        from swarmcert.solver.paths.game import SearchedValue

        if settings.viscosity:
            raise InputError("paths has no viscosity; leave it out, or give the game a gust")
        return SearchedValue(game, settings, np.inf, np.inf)
    # No file can hold a model of the user's own, and such a game takes milliseconds.
    if not (cache and game.evader.drive and game.pursuer.drive):
        return _solve_afresh(game, settings, cache)
    if settings.method == "march":
        # It draws nothing, so the seed and the samples must not split its entries.
        settings = SolverSettings(resolution=settings.resolution, viscosity=settings.viscosity or None)
    key = game.model_dump(), settings.model_dump()
    value, found = cached(key, ValueFunction.load, lambda: _solve_afresh(game, settings, cache))
    return replace(value, game=game, from_cache=found)


# fmt: off
@overload
def solve(
    game: Game, *, method: Literal["paths"], effort: float = ..., seed: int = ..., cache: bool = ...,
) -> SearchedValue: ...
@overload
def solve(
    game: Game, *, method: Method = ..., resolution: float = ..., viscosity: float | None = ...,
    samples: int = ..., seed: int = ..., cache: bool = ..., effort: float = ...,
) -> ValueFunction: ...
@overload
def solve(
    game: Problem, *, method: ProblemMethod = ..., resolution: float = ..., viscosity: float | None = ...,
    samples: int = ..., seed: int = ..., cache: bool = ..., nodes: tuple[int, ...] | int | None = ...,
    steps: int | None = ..., iterations: int = ..., tilt: bool = ..., fresh: bool = ...,
    effort: float = ..., until_stable: bool = ..., failure: float = ..., progress: bool = ...,
) -> Solution: ...
def solve(
    game: Game | Problem, *, method: ProblemMethod | None = None, resolution: float | None = None,
    viscosity: float | None = None, samples: int | None = None, seed: int | None = None, cache: bool = True,
    nodes: tuple[int, ...] | int | None = None, steps: int | None = None, iterations: int | None = None,
    tilt: bool | None = None, fresh: bool | None = None, effort: float | None = None,
    until_stable: bool | None = None, failure: float | None = None, progress: bool | None = None,
    **misspelt: Any,
) -> ValueFunction | Solution:
    # fmt: on
    """The value function of a pursuit `Game`, or the solution of a `Problem` on your own system.

    `SolverSettings` explains the options that both take, and has their defaults. `cache=False` neither reads
    nor writes the cache. The rest are for a `Problem`: `steps` in time; `nodes` along each axis and
    `until_stable` for `march`; `iterations`, `tilt` and `fresh` for `picard`; `failure` and `progress` for
    `network`.
    """
    options = {name: given for name, given in locals().items() if given is not None} | misspelt
    del options["game"], options["cache"], options["misspelt"]
    if isinstance(game, Game):
        return solve_game(game, SolverSettings(**options), cache=cache)
    from swarmcert.solver.problems import solve_problem

    return solve_problem(game, cache=cache, **options)
