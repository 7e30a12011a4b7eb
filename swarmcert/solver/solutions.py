"""What solving a `Problem` gives, whatever the method: values, inputs, paths, a safety filter and a file."""

from __future__ import annotations

import math
import os
import warnings
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from swarmcert.core.arrays import Array, as_rows
from swarmcert.core.errors import InputError
from swarmcert.games.systems import Problem
from swarmcert.solver.batching import is_traced, outside_trace, over_rows
from swarmcert.solver.cache import cached
from swarmcert.solver.filtering import Filter
from swarmcert.solver.flow import fly, step_end, worth
from swarmcert.solver.interface import Value
from swarmcert.solver.options import FitSettings, ProblemSettings
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.storage import open_value, value_class, write_stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROLLED_NUMBERS = 500_000_000


class Rollout(NamedTuple):
    """The path from each of n states, at k times. Inputs are held from each time to the next."""

    times: Array
    """(k,), from 0 to the horizon; (n, k) if each state has its own horizon."""
    states: Array
    """(n, k, dimensions). Periodic axes are not wrapped."""
    controls: Array
    """(n, k - 1, inputs)."""
    disturbances: Array
    value: Array
    """(n,): what each path is worth, between its times as well as at them."""


def bounded(problem: Problem, value: jax.Array | float, state: jax.Array, horizon: Any) -> jax.Array:
    """Whatever a method's error, a tube holds its target, and nothing holds the set to avoid."""
    if problem.kind == "tube":
        value = jnp.minimum(value, problem.cost(state, -horizon))
    return jnp.maximum(value, problem.intrusion(state, -horizon))


def report_unsound(unsound: Array) -> None:
    """Warn of the rows that have no answer, or refuse a query in which none has."""
    if not len(rows := np.flatnonzero(unsound)):
        return
    cause = (
        f"states, row {rows[0]}: paths from it become NaN, blow up, or are too stiff to follow; guard the "
        "dynamics and the sets (with jnp.clip, say), or shorten the horizon"
    )
    if unsound.all():
        raise InputError(cause)
    warnings.warn(f"{cause}. The answer is NaN in {len(rows):,} of {len(unsound):,} rows", stacklevel=2)


def _best_inputs(problem: Problem, _: None, state: jax.Array, slope: jax.Array, horizon: Any) -> Any:
    return problem.system.best_inputs(state, slope, -horizon)


def _stepped(problem: Problem, _: None, *step: Any) -> Any:
    return step_end(problem.system, *step)


def _replayed(problem: Snapshot, _: None, state: jax.Array, horizon: Any, *plans: jax.Array) -> Any:
    flight = fly(problem, state, horizon, plans, check=True)[0]
    return flight.states, worth(problem, flight)


class Solution(Value):
    """A solved `Problem`. States have shape (n, dimensions).

    A `horizon` is one time, or one for each state, and at most the problem's. Values, gradients, inputs and
    `filter` also work inside `jax.jit`, `vmap` and `grad`, where a bad state gives NaN in place of an error.
    """

    kind: ClassVar[str]
    from_cache = False

    def __init__(self, problem: Snapshot, settings: ProblemSettings) -> None:
        self.problem, self.settings = problem.given, settings
        self._snapshot = problem
        self._margin: float | None = None

    # What a method supplies. These take checked rows and a horizon for each, as arrays or as JAX's tracers.

    @abstractmethod
    def _values(self, states: Any, horizons: Any) -> Any: ...

    @abstractmethod
    def _gradients(self, states: Any, horizons: Any) -> Any: ...

    def _measure_margin(self) -> float:
        return math.inf

    def _inputs(self, states: Any, horizons: Any) -> tuple[Any, Any]:
        slopes = self._gradients(states, horizons)
        return over_rows(_best_inputs, self._snapshot, None, states, slopes, horizons)

    def _errors(self, states: Any, horizons: Any) -> Any:
        """Of each value, where the method can tell that they exceed the margin."""
        return 0 * horizons

    def _outside(self, states: Any) -> Any:
        """Which entries lie where the method has no answer."""
        return np.zeros(states.shape, bool)

    def _plans(self, states: Array, horizons: Array) -> tuple[Array, Array]:
        """Both players' inputs along each path, (n, steps, inputs). Here, each acts on what it sees."""
        count = int(np.clip(4 * len(self.times), 100, 2000))
        self._check_size(len(states), count)
        chosen, lengths = [], horizons / count
        for done in range(count):
            left = horizons - done * lengths
            chosen.append(self._inputs(states, left))
            states = over_rows(_stepped, self._snapshot, None, states, *chosen[-1], -left, lengths)
        controls, replies = zip(*chosen, strict=True)
        return np.stack(controls, axis=1), np.stack(replies, axis=1)

    def _contents(self) -> dict[str, Array]:
        return {}

    @classmethod
    def _restored(cls, problem: Snapshot, settings: ProblemSettings, arrays: Mapping[str, Array]) -> Self:
        return cls(problem, settings)

    @classmethod
    def _cached(cls, problem: Snapshot, key: object, make: Callable[[], Self]) -> Self:
        """The solution that is kept under `key`, or a new one. Without a key nothing is kept."""
        if not (key and problem.key):
            return make()
        load = cast(Callable[..., Self], partial(cls.load, problem=problem))
        solution, found = cached((problem.key, key), load, make, remember=False)
        solution.from_cache = found
        return solution

    @property
    def times(self) -> Array:
        return np.linspace(0, self.problem.horizon, 17)

    @property
    def margin(self) -> float:
        """An estimate of the value's error near zero, at any horizon, from a second solve on first use.

        Trust a value's sign only beyond it. It is infinite where there is nothing to measure against.
        """
        if self._margin is None:
            self._margin = self._measure_margin()
        return self._margin

    def _check_size(self, count: int, steps: int) -> None:
        if count * steps * self.problem.dimension > _MOST_ROLLED_NUMBERS:
            most = _MOST_ROLLED_NUMBERS // (steps * self.problem.dimension)
            raise InputError(f"{count:,} paths would take gigabytes; roll out at most {most:,} at a time")

    def _checked(self, states: ArrayLike, horizon: ArrayLike | None) -> tuple[Any, Any]:
        size, window = self.problem.dimension, self.problem.window
        if is_traced(states):
            rows: Any = jnp.atleast_2d(jnp.asarray(states, float))
            if rows.shape[1:] != (size,):
                raise InputError(f"states has shape {rows.shape}; give an array of shape (n, {size})")
        else:
            rows = as_rows(states, "states", tuple(f"x[{axis}]" for axis in range(size)))
            for row, axis in np.argwhere(self._outside(rows))[:1]:
                raise InputError(
                    f"states, row {row}: x[{axis}] is {rows[row, axis]:g}, outside the window's "
                    f"[{window.lower[axis]:g}, {window.upper[axis]:g}]; solve again with a wider window"
                )
        each: Any = jnp.asarray(horizon, float) if is_traced(horizon) else np.asarray(horizon)
        if each.shape not in ((), (1,), (len(rows),)):
            raise InputError(f"horizon has shape {each.shape} for {len(rows)} states; give one, or one each")
        if is_traced(each):
            return rows, jnp.broadcast_to(each, len(rows))
        if each.size == 1 or each.dtype.kind not in "iuf":
            return rows, np.full(len(rows), self.checked_horizon(horizon))  # type: ignore[arg-type]
        for end in (each.min(), each.max()) if each.size else ():
            self.checked_horizon(end.item())
        return rows, np.minimum(each, self.problem.horizon, dtype=float)

    def _answer(self, method: Callable[[Any, Any], Any], states: ArrayLike, horizon: ArrayLike | None) -> Any:
        rows, horizons = self._checked(states, horizon)
        found = method(rows, horizons)
        if not is_traced(rows, horizons):
            return found
        bad = self._outside(rows).any(axis=1) | (horizons < 0)
        bad |= horizons > self.problem.horizon * (1 + 1e-6)
        # A product, so that a derivative is NaN there too.
        found = (found.T * jnp.where(bad, jnp.nan, 1.0)).T
        return found[0] if is_traced(states) and jnp.asarray(states).ndim == 1 else found

    def __call__(self, states: ArrayLike, horizon: ArrayLike | None = None) -> Array:
        """The value: at most zero where the minimiser can force the target."""
        return self._answer(self._values, states, horizon)

    def gradient(self, states: ArrayLike, horizon: ArrayLike | None = None) -> Array:
        return self._answer(self._gradients, states, horizon)

    def control(self, states: ArrayLike, horizon: ArrayLike | None = None) -> Array:
        """The best control with `horizon` to go."""
        return self._answer(lambda *at: self._inputs(*at)[0], states, horizon)

    def disturbance(self, states: ArrayLike, horizon: ArrayLike | None = None) -> Array:
        """The disturbance that best serves its own aim: the worst one, where it opposes the control."""
        return self._answer(lambda *at: self._inputs(*at)[1], states, horizon)

    def bracket(self, states: ArrayLike, horizon: ArrayLike | None = None) -> tuple[Array, Array]:
        """Estimates of the value from below and from above: here, at least the margin to each side."""
        value = self(states, horizon)
        margin = outside_trace(lambda: self.margin) if is_traced(value) else self.margin
        error = (jnp if is_traced(value) else np).fmax(margin, self._answer(self._errors, states, horizon))
        return value - error, value + error

    def filter(
        self,
        states: ArrayLike,
        wanted: ArrayLike,
        horizon: ArrayLike | None = None,
        *,
        time_step: float | None = None,
        buffer: float | None = None,
    ) -> Array:
        """The controls nearest to your own, `wanted`, that are within the limits and do not lose.

        A control passes if, held for `time_step` against the worst disturbance, it keeps the value on its own
        side of zero by `buffer` (by default the margin) all the way. Where none does, it gives the best one.
        """
        problem = self._snapshot
        if buffer is None:
            buffer = outside_trace(lambda: self.margin) if is_traced(states, wanted, horizon) else self.margin
        if time_step is None:
            warnings.warn(
                "filter has no time_step, so it checks only this instant, and a loop that holds each control "
                "for longer can crash; give the time for which you hold it",
                stacklevel=2,
            )
            time_step = 0.0
        for name, number in (("buffer", buffer), ("time_step", time_step)):
            if not (isinstance(number, int | float | np.number) and 0 <= number < math.inf):
                raise InputError(f"{name} is {number!r}; give a finite number, 0 or more")
        names = tuple(f"u[{axis}]" for axis in range(len(problem.system.control.axes)))
        if problem.forward or not names:
            raise InputError("only a backward problem with a control has a filter; solve one of those")
        own = jnp.atleast_2d(jnp.asarray(wanted)) if is_traced(wanted) else as_rows(wanted, "wanted", names)
        nearest = Filter(problem, self._values, self._gradients, self._outside, time_step, buffer)

        def filtered(rows: Any, horizons: Any) -> Any:
            if own.shape not in ((1, len(names)), (len(rows), len(names))):
                raise InputError(
                    f"wanted has shape {own.shape}; give ({len(rows)}, {len(names)}), or one row"
                )
            each = own + np.zeros((len(rows), 1))
            return nearest(rows, horizons, each, *self._inputs(rows, horizons))

        return self._answer(filtered, states, horizon)

    def rollout(self, states: ArrayLike, horizon: ArrayLike | None = None) -> Rollout:
        """The path from each state when both players do their best. In a forward problem it ends there."""
        rows, horizons = self._checked(states, horizon)
        controls, replies = self._plans(rows, horizons)
        path, value = over_rows(_replayed, self._snapshot, None, rows, horizons, controls, replies, chunk=32)
        value[unsound := ~np.isfinite(path).all(axis=(1, 2))] = np.nan
        report_unsound(unsound)
        spans = horizons[:, None] if np.size(horizon) != 1 else self.checked_horizon(horizon)  # type: ignore[arg-type]
        order = slice(None, None, -1 if self.problem.forward else 1)
        times = spans * np.linspace(0, 1, path.shape[1])
        return Rollout(times, path[:, order], controls[:, order], replies[:, order], value)

    _halvings: ClassVar[int] = 0
    """Of the gap between `times` in which a state's value changes sign."""

    def time_to_reach(self, states: ArrayLike) -> Array:
        """The least horizon at which the value is at most zero; infinite if the problem's is too short."""
        rows = self._checked(states, None)[0]
        early, late = np.zeros((2, len(rows)))
        was = self._values(rows, early)
        now, already = was.copy(), was <= 0

        def look(which: Array, horizons: Array) -> None:
            found = self._values(rows[which], horizons)
            inside = found <= 0
            late[which[inside]], now[which[inside]] = horizons[inside], found[inside]
            early[which[~inside]], was[which[~inside]] = horizons[~inside], found[~inside]

        for end in self.times[1:]:
            if len(waiting := np.flatnonzero(now > 0)):
                look(waiting, np.full(len(waiting), end))
        crossed = np.flatnonzero((now <= 0) & ~already)
        for _ in range(self._halvings):
            look(crossed, (early + late)[crossed] / 2)
        time = np.where(already, 0.0, np.inf) + 0 * was
        time[crossed] = early[crossed] + ((late - early) * was)[crossed] / (was - now)[crossed]
        return time

    def fit(
        self,
        *,
        failure: float = 1e-3,
        confidence: float = 0.99,
        effort: float = 1.0,
        seed: int = 0,
        cache: bool = True,
        progress: bool = True,
    ) -> Solution:
        """A small network that gives this value, at the problem's horizon, in one evaluation.

        Its margin is calibrated on fresh states: with this `confidence`, of the states in the window that it
        gives to the control by more than the margin, at most the share `failure` are not the control's by
        this solution, or are lost when it steers against the best reply found.
        `effort` multiplies the states and the training.
        """
        options = FitSettings(failure=failure, confidence=confidence, effort=effort, seed=seed)
        return value_class("problem", "fitted").of(self, options, cache=cache, progress=progress)

    def plot(
        self,
        axes: Sequence[int] | None = None,
        *,
        at: ArrayLike | None = None,
        horizon: float | None = None,
        nodes: int | None = None,
        path: str | os.PathLike[str] | None = None,
    ) -> Figure:
        """The value along one axis or over two, or its zero level as a surface over three.

        The other axes are held as in the state `at`, by default the window's middle. `path` saves the figure.
        """
        from swarmcert.solver.plotting import plot

        middle = self._checked(self.problem.window.centre if at is None else at, None)[0]
        time = self.checked_horizon(horizon)
        return plot(partial(self, horizon=time), self._snapshot, axes, middle, time, nodes, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file of arrays and JSON, with no pickle and no code. `load` needs the problem again."""
        header = {"solution": self.kind, "settings": self.settings.model_dump(), "margin": self._margin}
        arrays = self._contents() | {"signature": self._snapshot.signature}
        write_stored(path, header | {"problem": self._snapshot.terms}, arrays)

    @staticmethod
    def load(path: str | os.PathLike[str], problem: Problem) -> Solution:
        """What `save` wrote. It refuses a `problem` that behaves unlike the one that was solved."""
        if not isinstance(problem, Problem):
            raise InputError(f"problem is a {type(problem).__name__}; give the Problem that was solved")
        snapshot = problem if isinstance(problem, Snapshot) else Snapshot(problem)
        with open_value(path, "problem") as (subclass, header, arrays):
            if not snapshot.matches(header["problem"], arrays["signature"]):
                raise InputError(f"{path} solves a different problem; give that one, or solve this one")
            settings = ProblemSettings.from_table(header["settings"], str(path))
            solution = subclass._restored(snapshot, settings, arrays)
            if header["margin"] is not None:
                solution._margin = float(header["margin"])
                if not solution.margin >= 0:
                    raise ValueError("its margin is negative")
            return solution
