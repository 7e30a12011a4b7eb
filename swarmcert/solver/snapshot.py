"""A problem as it was when it was solved, with a key that names its computation.

A user's function may read a global or an array that changes later. So each is traced once, with copies of its
constants, and the solvers see only those traces. A forward problem becomes a backward one here.
"""

from __future__ import annotations

import copy
import hashlib
import operator
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.games.shapes import Ball, Box, Shape
from swarmcert.games.systems import InputSet, Problem, System
from swarmcert.solver.batching import outside_trace, over_rows

_MOST_PARTS = 24
"""Basic shapes in a union whose members are followed one by one. More would compile slowly."""


class _Trace:
    """A function of vectors and, last, the time."""

    def __init__(self, function: Callable[..., Any], *sizes: int) -> None:
        self.like = [*map(np.zeros, sizes), np.zeros(())]
        traced = jax.make_jaxpr(function)(*self.like)
        copies = [np.array(one) if isinstance(one, np.ndarray) else one for one in traced.consts]
        self.jaxpr = ClosedJaxpr(traced.jaxpr, copies)
        timed = {id(traced.jaxpr.invars[-1])}
        for step in traced.eqns:
            if any(id(one) in timed for one in step.invars):
                timed.update(map(id, step.outvars))
        self.reads_time = id(traced.jaxpr.outvars[0]) in timed

    def __call__(self, *arguments: Any) -> jax.Array:
        typed = (
            jnp.asarray(one, like.dtype) for one, like in zip(arguments, self.jaxpr.in_avals, strict=True)
        )
        return jnp.asarray(jaxpr_as_fun(self.jaxpr)(*typed)[0], float)


class Level(NamedTuple):
    """A set, as a function of the state and the time that is at most zero inside."""

    whole: Any
    parts: tuple[Any, ...]
    """Functions whose least is the whole."""
    steepest: Callable[[], Array]
    """Bounds on its slope, by the state and by the time: twice the greatest found in the window."""


def _members(given: Any) -> list[Shape]:
    """Of a union that is small enough; of anything else, none."""
    with suppress(InputError):
        terms = given.terms() if isinstance(given, Shape) else []
        if len(terms) > 1 and sum(map(len, terms)) <= _MOST_PARTS:
            signed = ([one if sign > 0 else ~one for sign, one in term] for term in terms)
            return [reduce(operator.and_, shapes) for shapes in signed]
    return []


def _slopes(problem: Snapshot, _: None, state: jax.Array, time: jax.Array) -> jax.Array:
    slopes = [jax.grad(level, (0, 1))(state, time) for level in (problem.cost, problem.intrusion)]
    return jnp.array([[jnp.linalg.norm(by_state), abs(by_time)] for by_state, by_time in slopes])


def spread_over(inputs: InputSet, count: int) -> Array:
    """About `count` inputs, inside the set as well as on its edge."""
    size = len(inputs.axes)
    if size == 0:
        return np.zeros((1, 0))
    if isinstance(inputs, Box) and 3**size <= count:
        lists = np.linspace(inputs.lower, inputs.upper, (round(count ** (1 / size)) - 1) | 1).T
        return np.unique(np.stack(np.meshgrid(*lists), axis=-1).reshape(-1, size), axis=0)
    cube = np.random.default_rng(0).uniform(-1, 1, (count, size))
    with jax.ensure_compile_time_eval():
        rim = np.array(jax.vmap(inputs.extreme_point)(jnp.asarray(cube)))
    depth = abs(cube) if isinstance(inputs, Box) else np.minimum(1.5 * abs(cube).max(1, keepdims=True), 1)
    return np.r_[inputs.outline()[:count], inputs.centre + depth * (rim - inputs.centre)]


class _TracedSystem(System):
    def __init__(self, problem: Problem, sign: int) -> None:
        given = problem.system
        vars(self).update(vars(given))
        self.control, self.disturbance = (
            copy.deepcopy(one) if isinstance(one, Box | Ball) else one
            for one in (given.control, given.disturbance)
        )
        sizes = problem.dimension, len(given.control.axes), len(given.disturbance.axes)

        def dynamics(x: jax.Array, u: jax.Array, d: jax.Array, time: jax.Array) -> jax.Array:
            return given.velocity(x, u, d, time) if sign > 0 else -given.velocity(x, u, d, -time)

        self.dynamics = self.trace = _Trace(dynamics, *sizes)
        self.reads_time, self.affine = True, problem.affine

    def best_inputs(self, state: jax.Array, costate: jax.Array, time: Any = 0.0) -> tuple[Any, Any]:
        if self.affine:
            return super().best_inputs(state, costate, time)
        count = 33 if self.control.axes and self.disturbance.axes else 129
        controls, replies = (jnp.asarray(spread_over(one, count)) for one in (self.control, self.disturbance))
        rates = jax.vmap(lambda u: jax.vmap(lambda d: costate @ self.velocity(state, u, d, time))(replies))
        table = rates(controls)
        worst = table.max(1) if self.disturbance_maximises else table.min(1)
        row = jnp.argmax(worst if self.control_maximises else -worst)
        return controls[row], replies[jnp.argmax(table[row] if self.disturbance_maximises else -table[row])]


class Snapshot(Problem):
    """Equal snapshots compute the same, so they share compiled code. `given` is the user's problem."""

    given: Problem
    sets_move: bool
    levels: tuple[Level, ...]
    """Of the target, and of the set to avoid if there is one."""
    _traces: tuple[_Trace, _Trace, _Trace]

    def __init__(self, given: Problem) -> None:
        sign = -1 if given.forward else 1

        def trace(level: Callable[..., jax.Array]) -> _Trace:
            return _Trace(lambda x, time: level(x, sign * time), given.dimension)

        def level(place: int, shape: Any) -> Level:
            whole, *parts = (trace(partial(given._level, one)) for one in (shape, *_members(shape)))
            return Level(whole, tuple(parts or [whole]), lambda: outside_trace(lambda: self._steepest)[place])

        system = _TracedSystem(given, sign)
        traces = system.trace, trace(given.cost), trace(given.intrusion)
        sets = [given.target] if given.avoid is None else [given.target, given.avoid]
        vars(self).update(vars(given), given=given, system=system, _traces=traces)
        vars(self).update(levels=tuple(level(*each) for each in enumerate(sets)))
        vars(self).update(sets_move=traces[1].reads_time or traces[2].reads_time)
        if given.forward and given.kind == "tube" and self.moves:
            raise InputError(
                'a forward tube cannot change with time; use kind="set", and take the least over horizons'
            )

    @property
    def moves(self) -> bool:
        """Whether anything in it changes with time."""
        return self.sets_move or self._traces[0].reads_time

    def cost(self, state: jax.Array, time: Any = 0.0) -> jax.Array:
        return self._traces[1](state, time)

    def intrusion(self, state: jax.Array, time: Any = 0.0) -> jax.Array:
        return self._traces[2](state, time)

    @cached_property
    def _steepest(self) -> Array:
        return 2 * np.nan_to_num(self.probed(_slopes, 4096), posinf=0).max(axis=0)

    def rewritten(self, rewrite: Callable[[ClosedJaxpr], Any]) -> Snapshot:
        """A stand-in whose dynamics, cost and intrusion are what `rewrite` makes of their programs."""
        other = copy.copy(self)
        traces, system = tuple(rewrite(one.jaxpr) for one in self._traces), copy.copy(self.system)
        vars(system).update(velocity=traces[0])
        levels = [one._replace(parts=tuple(rewrite(part.jaxpr) for part in one.parts)) for one in self.levels]
        vars(other).update(system=system, _traces=traces, levels=levels)
        return other

    @property
    def terms(self) -> list[Any]:
        """Everything but the functions, as JSON."""
        aims = [self.system.control_maximises, self.system.disturbance_maximises]
        window = [self.window.lower.tolist(), self.window.upper.tolist()]
        return [self.horizon, self.kind, list(self.periodic), self.forward, self.avoid is None, aims, window]

    @cached_property
    def key(self) -> str | None:
        """A digest of the program, its derivatives and its constants. None if it calls back into Python."""
        sets = self.system.control, self.system.disturbance

        def everything(x: jax.Array, u: jax.Array, d: jax.Array, time: jax.Array) -> Any:
            def parts(x: jax.Array, u: jax.Array, d: jax.Array) -> Any:
                return self.system.velocity(x, u, d, time), self.cost(x, time), self.intrusion(x, time)

            found, backward = jax.vjp(parts, x, u, d)
            return found, backward(found), sets[0].extreme_point(u), sets[1].extreme_point(d)

        try:
            text = jax.jit(everything).lower(*self._traces[0].like).as_text()
        except (ValueError, NotImplementedError):
            return None
        if "callback" in text:
            return None
        sizes = [repr(one) for one in sets if isinstance(one, Box | Ball)]
        digest = hashlib.sha256(f"{text}{self.terms}{sizes}{self.affine}".encode())
        for constant in (one for trace in self._traces for one in trace.jaxpr.consts):
            if not jnp.issubdtype(jnp.result_type(constant), jax.dtypes.prng_key):
                digest.update(np.asarray(constant).tobytes())
        return digest.hexdigest()

    def __hash__(self) -> int:
        return hash(self.key or id(self))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Snapshot) and (self.key or id(self)) == (other.key or id(other))

    def states(self, count: int, seed: Any = 0) -> Array:
        """Uniform over the window."""
        random = np.random.default_rng(seed)
        return random.uniform(self.window.lower, self.window.upper, (count, self.dimension))

    def probed(self, function: Callable[..., Any], count: int, *rows: Any, shared: Any = None) -> Any:
        """`function(self, shared, state, time, *row)` at `count` states and times that are spread evenly."""
        times = np.linspace(-self.horizon, 0, count)
        return over_rows(function, self, shared, self.states(count), times, *rows)

    @cached_property
    def spread(self) -> float:
        """The cost's standard deviation over the window: the scale of values."""
        costs = outside_trace(lambda: over_rows(_cost, self, None, self.states(128)))
        return float(costs[np.isfinite(costs)].std()) if np.isfinite(costs).any() else 0.0

    @cached_property
    def signature(self) -> Array:
        """What the functions give at fixed probes. Unlike the key, it outlasts an upgrade of JAX."""
        random, sets = np.random.default_rng(0), (self.system.control, self.system.disturbance)
        aims = [random.normal(size=(128, len(one.axes))) for one in sets]
        return self.probed(_probe, 128, *aims)

    def matches(self, terms: list[Any], signature: Array) -> bool:
        if terms != self.terms or signature.shape != self.signature.shape:
            return False
        rounding = 1e-5 * abs(np.nan_to_num(signature, posinf=0, neginf=0)).max(axis=0)
        return bool(np.isclose(self.signature, signature, 0, rounding, equal_nan=True).all())


def _cost(problem: Problem, _: None, state: jax.Array) -> jax.Array:
    return problem.cost(state)


def _probe(problem: Problem, _: None, state: jax.Array, time: jax.Array, *aims: jax.Array) -> jax.Array:
    system = problem.system
    inputs = system.control.extreme_point(aims[0]), system.disturbance.extreme_point(aims[1])
    levels = jnp.stack([problem.cost(state, time), problem.intrusion(state, time)])
    return jnp.concatenate([system.velocity(state, *inputs, time), levels, *inputs])
