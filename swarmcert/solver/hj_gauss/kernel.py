"""Algorithm 1 of HJ-Gauss at one state, in JAX.

Freezing c = 2 H(x, p) / (δ |p|²) turns v_t + H = δ/2 Δv into the heat equation for exp(-c v).
With σ² = δ t, z ~ N(0, I) and the weights w = exp(-c g(x + σ z)),

    v = -log E[w] / c,        p = -E[w z] / (σ c E[w]),

and p gives the next c. Draws come in antithetic pairs (z, -z), so their mean is exactly zero
and both quotients have a limit at c = 0.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

Hamiltonian = Callable[[Array, Array], Array]
Cost = Callable[[Array], Array]

# Under this range of exponents, weights are held as w - 1, whose digits w itself would round away.
_NEARLY_EVEN = 0.05
_LEAST_EXPONENT = 1e-10
_TILT_CANDIDATES = 17


class Equation(NamedTuple):
    """What may change without compiling again. The two functions are `jax.tree_util.Partial`s."""

    hamiltonian: Hamiltonian
    cost: Cost
    viscosity: float
    deviation: float
    regularisation: float
    clip: float
    tolerance: float


class Plan(NamedTuple):
    """What fixes the shape of the computation."""

    iterations: int
    tilt: bool
    fresh: bool
    batch: int


class Sampled(NamedTuple):
    """The cost at one state's draws, less its value at the state itself."""

    costs: Array
    lowest: Array
    highest: Array


class Iterate(NamedTuple):
    value: Array
    gradient: Array
    coefficient: Array
    quadratic: Array
    anchor: Array
    """The gradient that the draws were tilted along."""
    step: Array
    settled: Array


class Estimate(NamedTuple):
    value: Array
    gradient: Array
    coefficient: Array
    quadratic: Array
    ess: Array
    standard_error: Array


def antithetic_draws(key: Array, dimension: int, samples: int) -> Array:
    """Shape (dimension, samples): the long axis is last, where the processor's vectors run."""
    half = jax.random.normal(key, (dimension, samples // 2))
    return jnp.concatenate([half, -half], axis=1)


def _sample(equation: Equation, state: Array, draws: Array, tilt: tuple[Array, Array] | None) -> Sampled:
    """`tilt` is (c, q): move the draws by -σ² c q, and fold the density ratio into their costs."""
    sigma, centre, correction = equation.deviation, state, -equation.cost(state)
    if tilt is not None:
        coefficient, anchor = tilt
        shift = -(sigma**2) * coefficient * anchor
        centre = state + shift
        correction = correction - sigma * (anchor @ draws) - shift @ anchor / 2
    costs = jax.vmap(equation.cost, in_axes=1)(centre[:, None] + sigma * draws) + correction
    return Sampled(costs, costs.min(), costs.max())


def _weigh(sampled: Sampled, coefficient: Array) -> tuple[Array, Array, Array, Array]:
    """(w - offset, offset, c, base) for w = exp(-c (g - base)) ≤ 1, with c nudged off zero."""
    width = jnp.where(sampled.highest > sampled.lowest, sampled.highest - sampled.lowest, 1.0)
    least = _LEAST_EXPONENT / width
    coefficient = jnp.where(jnp.abs(coefficient) < least, least, coefficient)
    base = jnp.where(coefficient > 0, sampled.lowest, sampled.highest)
    even = jnp.abs(coefficient) * (sampled.highest - sampled.lowest) < _NEARLY_EVEN
    exponent = coefficient * (base - sampled.costs)
    series = exponent * (1 + exponent * (1 / 2 + exponent * (1 / 6 + exponent * (1 / 24))))
    return jnp.where(even, series, jnp.exp(exponent)), even.astype(base.dtype), coefficient, base


def _heat_step(sampled: Sampled, draws: Array, coefficient: Array, sigma: float) -> tuple[Array, Array]:
    weights, offset, coefficient, base = _weigh(sampled, coefficient)
    moments = jnp.concatenate([jnp.ones_like(draws[:1]), draws]) @ weights / draws.shape[1]
    log_mean = jnp.where(offset > 0, jnp.log1p(moments[0]), jnp.log(moments[0]))
    return base - log_mean / coefficient, -moments[1:] / coefficient / (sigma * (moments[0] + offset))


def _spread(sampled: Sampled, coefficient: Array) -> tuple[Array, Array]:
    """The effective sample size, and the value's standard error from its independent pairs."""
    weights, offset, coefficient, _ = _weigh(sampled, coefficient)
    half = len(weights) // 2
    first, second = weights[:half], weights[half:]
    centre = weights.mean()
    between = jnp.mean(((first + second) / 2 - centre) ** 2)
    within = jnp.mean(((first - second) / 2) ** 2)
    mean = centre + offset
    error = jnp.sqrt(between / half) / mean / abs(coefficient)
    return len(weights) / (1 + (between + within) / mean**2), error


def _coefficient(equation: Equation, state: Array, gradient: Array, width: Array) -> tuple[Array, Array]:
    """The regularised, clipped c, or the exact one where H is a constant times |p|².

    `width` is the cost's range over the draws. It gives η and the clip their units.
    """
    width = jnp.where(width > 0, width, 1.0)
    slope = width / equation.deviation
    square = gradient @ gradient
    general = equation.hamiltonian(state, gradient) / (square + equation.regularisation * slope**2)
    limit = equation.clip / width
    general = jnp.clip(2 * general / equation.viscosity, -limit, limit)

    probe = jnp.where(square > 1e-12 * slope**2, gradient, slope)
    other = -1.7 * jnp.roll(probe, 1) * jnp.linspace(1.0, 2.0, len(state))
    here = equation.hamiltonian(state, probe) / (probe @ probe)
    there = equation.hamiltonian(state + equation.deviation * other / jnp.linalg.norm(other), other)
    quadratic = jnp.abs(here - there / (other @ other)) < 4e-6 * jnp.abs(here)
    return jnp.where(quadratic, 2 * here / equation.viscosity, general), quadratic


def _anchor(equation: Equation, state: Array, last: Iterate, coefficient: Array) -> Array:
    """Move the tilt towards the paper's, -σ² c p, only as far as the integrand rises.

    The whole step overshoots a curved cost, and in many dimensions it follows the noise in p.
    """
    shares = jnp.linspace(1.0, 0.0, _TILT_CANDIDATES)[:, None]
    anchors = last.anchor + shares * (last.gradient - last.anchor)
    shifts = -(equation.deviation**2) * coefficient * anchors
    heights = jax.vmap(equation.cost)(state + shifts) - (shifts * anchors).sum(axis=1) / 2
    return anchors[jnp.argmin(coefficient * heights)]


def _solve_batch(
    equation: Equation, plan: Plan, states: Array, rows: Array, shared: Array, key: Array
) -> tuple[Estimate, Array]:
    """The estimates at a few states, and every iterate of their values: (batch, iterations + 1)."""

    def draws_for(row: Array, step: Array | int) -> Array:
        if not plan.fresh:
            return shared
        return antithetic_draws(jax.random.fold_in(jax.random.fold_in(key, row), step), *shared.shape)

    def resample(state: Array, draws: Array, first: Sampled, coefficient: Array, anchor: Array) -> Sampled:
        if plan.tilt or plan.fresh:
            return _sample(equation, state, draws, (coefficient, anchor) if plan.tilt else None)
        return first

    def advance(
        state: Array, row: Array, first: Sampled, start: Array, last: Iterate, step: Array
    ) -> Iterate:
        coefficient, quadratic = _coefficient(equation, state, last.gradient, first.highest - first.lowest)
        anchor = _anchor(equation, state, last, coefficient) if plan.tilt else last.anchor
        draws = draws_for(row, step)
        sampled = resample(state, draws, first, coefficient, anchor)
        change, gradient = _heat_step(sampled, draws, coefficient, equation.deviation)
        value, gradient = start + change, gradient + anchor
        settled = (jnp.abs(value - last.value) <= equation.tolerance * jnp.abs(value)) & (
            jnp.linalg.norm(gradient - last.gradient) <= equation.tolerance * jnp.linalg.norm(gradient)
        )
        new = Iterate(value, gradient, coefficient, quadratic, anchor, step, settled)
        # A settled state stays as it is, so that its result does not depend on its batch.
        return jax.tree.map(partial(jnp.where, last.settled), last, new)

    def finish(state: Array, row: Array, first: Sampled, last: Iterate) -> Estimate:
        sampled = resample(state, draws_for(row, last.step), first, last.coefficient, last.anchor)
        return Estimate(*last[:4], *_spread(sampled, last.coefficient))

    def iterate(carry: tuple[Array, Iterate, Array]) -> tuple[Array, Iterate, Array]:
        step, last, history = carry
        new = jax.vmap(advance, in_axes=(0, 0, 0, 0, 0, None))(states, rows, first, start, last, step)
        return step + 1, new, jnp.where(jnp.arange(plan.iterations + 1) >= step, new.value[:, None], history)

    first = jax.vmap(lambda state: _sample(equation, state, shared, None))(states)
    start, slope = jax.vmap(jax.value_and_grad(equation.cost))(states)
    # A kink, such as the centre of a disc, has no gradient.
    slope = jnp.where(jnp.isfinite(slope), slope, 0.0)
    no, zero = jnp.zeros(len(states), bool), jnp.zeros_like(start)
    initial = Iterate(start, slope, zero, no, jnp.zeros_like(slope), jnp.zeros_like(rows), no)
    _, last, history = lax.while_loop(
        lambda carry: (carry[0] <= plan.iterations) & ~carry[1].settled.all(),
        iterate,
        (jnp.ones((), rows.dtype), initial, jnp.tile(start[:, None], plan.iterations + 1)),
    )
    return jax.vmap(finish)(states, rows, first, last), history


@partial(jax.jit, static_argnames="plan")
def solve_chunk(
    equation: Equation, plan: Plan, states: Array, first_row: int, shared: Array, seed: Array
) -> tuple[Estimate, Array]:
    """Work through `states`, a multiple of `plan.batch`, in batches that fit the processor's cache."""
    rows = first_row + jnp.arange(len(states), dtype=jnp.int32)
    batches = states.reshape(-1, plan.batch, states.shape[1]), rows.reshape(-1, plan.batch)

    def solve_carried(batch: tuple[Array, Array], following: tuple[Array, Array]) -> tuple[Any, Any]:
        return following, _solve_batch(equation, plan, *batch, shared, jax.random.key(seed))

    # Each batch is carried in from the step before. If it is sliced where it is used, as in `lax.map`,
    # XLA fuses the slice into the cost's loop, which is then not vectorised and takes ten times as long.
    first = jax.tree.map(lambda array: array[0], batches)
    _, results = lax.scan(solve_carried, first, jax.tree.map(lambda array: jnp.roll(array, -1, 0), batches))
    return jax.tree.map(lambda array: array.reshape(len(states), *array.shape[2:]), results)
