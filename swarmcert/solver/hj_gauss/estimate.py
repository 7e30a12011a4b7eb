"""`picard`: the grid-free estimate of HJ-Gauss (Molu, Renganathan and Cho, Algorithm 1).

States do not interact, so they stream through the kernel in chunks. Beyond the inputs and
outputs, memory is that of the draws and of one small batch per core.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpy.typing import ArrayLike
from pydantic import Field

from swarmcert.core.arrays import Array, as_rows
from swarmcert.core.errors import InputError
from swarmcert.core.settings import Settings
from swarmcert.solver.batching import on_all_cores
from swarmcert.solver.hj_gauss import kernel

COLLAPSED_ESS = 10.0
_SAMPLES_PER_BATCH = 2**16
_BATCHES_PER_CHUNK = 32
_MOST_DRAWN_NUMBERS = 2**28


class CollapseWarning(RuntimeWarning):
    """A few draws carry nearly all the weight, so the estimate is biased and its spread unknown."""


class PicardSettings(Settings):
    horizon: float = Field(ge=0)
    viscosity: float = Field(gt=0)
    samples: int = Field(ge=2)
    seed: int = Field(ge=0, lt=2**32)
    iterations: int = Field(ge=1, le=10_000)
    tolerance: float = Field(ge=0)
    tilt: bool
    fresh: bool
    regularisation: float = Field(gt=0)
    clip: float = Field(gt=0)


@dataclass(frozen=True)
class PicardResult:
    """The last iterate at each state, and how the iteration went."""

    value: Array
    gradient: Array
    ess: Array
    """The effective sample size, (Σ w)² / Σ w²."""
    standard_error: Array
    """Of the value, at its frozen coefficient. It is too small where the weights have collapsed."""
    coefficient: Array
    residuals: Array
    """‖v_k - v_(k-1)‖ / ‖v_(k-1)‖ over all states, one per iteration; v_0 is the cost."""
    changes: Array
    """The largest |v_k - v_(k-1)|, one per iteration."""
    exact: bool
    """H was one constant times |p|² wherever it was probed, so freezing c lost nothing."""
    settings: PicardSettings

    @property
    def collapsed(self) -> Array:
        return self.ess < min(COLLAPSED_ESS, self.settings.samples / 4)


def _scalar_function(function: Callable[..., Any], name: str, call: str, dimension: int) -> Partial:
    """`function` as a pytree, once it is seen to trace and to return one number."""
    remedy = f"write {call} with jax.numpy, for one state of shape ({dimension},), returning one number"
    vectors = [jnp.zeros(dimension)] * (call.count(",") + 1)
    try:
        traced = function if isinstance(function, Partial) else Partial(function)
        result = jax.eval_shape(lambda given, *arguments: given(*arguments), traced, *vectors)
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"{name} failed ({str(error).splitlines()[0]}); {remedy}") from error
    if getattr(result, "shape", None) != () or not jnp.issubdtype(result.dtype, jnp.floating):
        raise InputError(f"{name} returned {result}; {remedy}")
    return traced


def _as_states(states: ArrayLike) -> Array:
    try:
        shape = np.shape(states)
    except ValueError:
        shape = ()
    if len(shape) != 2 or shape[1] == 0:
        raise InputError(f"states has shape {shape}; give an array of shape (states, dimensions)")
    return as_rows(states, "states", tuple(f"x[{axis}]" for axis in range(shape[1])))


@jax.jit
def _cost_and_slope(cost: kernel.Cost, states: Array) -> tuple[jax.Array, jax.Array]:
    return jax.vmap(jax.value_and_grad(cost))(states)


def _at_time_zero(cost: kernel.Cost, states: Array, settings: PicardSettings) -> PicardResult:
    parts = _cost_and_slope(cost, states) if len(states) else (np.zeros(0), states)
    value, gradient = (np.array(part, float) for part in parts)
    gradient[~np.isfinite(gradient)] = 0.0
    zeros, none = np.zeros(len(states)), np.zeros(0)
    return PicardResult(value, gradient, zeros + settings.samples, zeros, zeros, none, none, False, settings)


def _iterate(equation: kernel.Equation, states: Array, settings: PicardSettings) -> PicardResult:
    count, dimension = states.shape
    # Powers of two, so that few shapes are ever compiled.
    enough = 1 << (count - 1).bit_length()
    batch = min(enough, 1 << max(0, int(math.log2(_SAMPLES_PER_BATCH / settings.samples))))
    chunk = min(enough, batch * _BATCHES_PER_CHUNK)
    plan = kernel.Plan(settings.iterations, settings.tilt, settings.fresh, batch)
    # Drawn by NumPy, since compiling JAX's generator takes longer than most solves.
    half = np.random.default_rng(settings.seed).standard_normal((dimension, settings.samples // 2))
    shared, seed = jax.device_put((np.hstack([half, -half]), np.uint32(settings.seed)))
    value, coefficient, ess, error = np.empty((4, count))
    gradient, quadratic = np.empty_like(states), np.empty(count, bool)

    def solve_from(start: int) -> Array:
        given = states[start : start + chunk]
        padded = np.pad(given, ((0, chunk - len(given)), (0, 0)), mode="edge")
        estimate, history = kernel.solve_chunk(equation, plan, padded, start, shared, seed)
        for whole, part in zip((value, gradient, coefficient, quadratic, ess, error), estimate, strict=True):
            whole[start : start + chunk] = np.asarray(part)[: len(given)]
        values = np.asarray(history, float)[: len(given)]
        steps = np.diff(values, axis=1)
        return np.stack([(steps**2).sum(0), (values[:, :-1] ** 2).sum(0), np.abs(steps).max(0)])

    sums = [solve_from(0), *on_all_cores(solve_from, range(chunk, count, chunk))]
    moved, size, _ = np.sum(sums, axis=0)
    changes = np.max(sums, axis=0)[2]
    used = min(settings.iterations, len(np.trim_zeros(changes, "b")) + 1)
    residuals = np.sqrt(moved / np.where(size > 0, size, np.where(moved > 0, moved, 1.0)))
    exact = bool(quadratic.all() and np.ptp(coefficient) <= 1e-5 * abs(coefficient[0]))
    return PicardResult(
        value, gradient, ess, error, coefficient, residuals[:used], changes[:used], exact, settings
    )


def picard(
    hamiltonian: kernel.Hamiltonian,
    cost: kernel.Cost,
    states: ArrayLike,
    horizon: float = 1.0,
    viscosity: float = 0.1,
    samples: int = 4096,
    seed: int = 0,
    *,
    iterations: int = 15,
    tolerance: float = 1e-5,
    tilt: bool = False,
    fresh: bool = False,
    regularisation: float = 1e-8,
    clip: float = 1e3,
    warn: bool = True,
) -> PicardResult:
    """Estimate v(horizon, states), where v_t + hamiltonian(x, Dv) = δ/2 Δv and v(0) = cost.

    The estimate converges to v only when H is a constant times |p|², which is recognised and solved
    without regularising or clipping. For a game it is close to one Euler step over the whole horizon.

    Args:
        hamiltonian, cost: JAX functions of single vectors, `hamiltonian(x, p)` and `cost(x)`. Pass
            parameters with `jax.tree_util.Partial` to change them without compiling again.
        states: shape (states, dimensions).
        viscosity: δ.
        samples: Gaussian draws per state, rounded up to whole antithetic pairs.
        tolerance: a state stops when its value and gradient change by less than this share.
        tilt: move the draws to where the weight is. The cost is then evaluated in every iteration.
        fresh: draw again for each state and iteration, as the paper does, instead of once for all.
        regularisation: η in c = 2 H / (δ (|p|² + η)), in units of (R / σ)², where R is the range
            of the cost over a state's draws and σ² = δ · horizon.
        clip: the largest |c| R.
        warn: issue a `CollapseWarning` if any state has fewer than 10 effective samples.
    """
    settings = PicardSettings(
        horizon=horizon,
        viscosity=viscosity,
        samples=samples,
        seed=seed,
        iterations=iterations,
        tolerance=tolerance,
        tilt=tilt,
        fresh=fresh,
        regularisation=regularisation,
        clip=clip,
    )
    settings = settings.model_copy(update={"samples": settings.samples + settings.samples % 2})
    rows = _as_states(states)
    if settings.samples * rows.shape[1] > _MOST_DRAWN_NUMBERS:
        most = _MOST_DRAWN_NUMBERS // rows.shape[1]
        raise InputError(f"{samples:,} samples would take gigabytes; give at most {most:,}, or use tilt=True")
    equation = kernel.Equation(
        _scalar_function(hamiltonian, "hamiltonian", "hamiltonian(x, p)", rows.shape[1]),
        _scalar_function(cost, "cost", "cost(x)", rows.shape[1]),
        settings.viscosity,
        math.sqrt(settings.viscosity * settings.horizon),
        settings.regularisation,
        settings.clip,
        settings.tolerance,
    )
    if settings.horizon == 0 or len(rows) == 0:
        result = _at_time_zero(equation.cost, rows, settings)
    else:
        result = _iterate(equation, rows, settings)
    broken = np.flatnonzero(~np.isfinite(result.value))
    if len(broken):
        raise InputError(
            f"states, row {broken[0]}: the cost or the Hamiltonian is not finite at or around this state; "
            "define both everywhere, since Gaussian draws are unbounded"
        )
    if warn and result.collapsed.any():
        remedy = "raise" if tilt else "use tilt=True, or raise"
        warnings.warn(
            f"the weights collapsed at {result.collapsed.sum():,} of {len(rows):,} states (effective sample "
            f"size down to {result.ess.min():.1f} of {settings.samples:,}); {remedy} viscosity or samples",
            CollapseWarning,
            stacklevel=2,
        )
    return result
