"""`fit`: a small network that answers in one evaluation, with a margin calibrated on fresh states."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from rich.console import Console
from rich.progress import Progress
from scipy.special import bdtr

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.solver.batching import over_rows
from swarmcert.solver.cache import cached
from swarmcert.solver.network import WIDTHS, Layers, output, trained, untrained
from swarmcert.solver.options import FitSettings, ProblemSettings
from swarmcert.solver.snapshot import Snapshot
from swarmcert.solver.solutions import Solution, bounded

_STAGES = (20_000, 1_500), (100_000, 12_000)
"""States and training steps: spread evenly, and then mostly near the zero level found so far."""
_LABELS_AT_ONCE = 8192
_CALIBRATED, _FAILURES_SEEN = 50_000, (20, 50)
"""States to calibrate on, unless the promised rate would show fewer failures among them, or more."""
_MOST_NUMBERS = 125_000_000

Network = dict[str, Any]
Advance = Callable[[str, float], None]


def _work(options: FitSettings) -> dict[str, int]:
    """The states or steps of each task."""
    states, steps = (round(options.effort * sum(each)) for each in zip(*_STAGES, strict=True))
    least, most = (math.ceil(seen / options.failure) for seen in _FAILURES_SEEN)
    return {"solving": states, "training": steps, "calibrating": min(max(_CALIBRATED, least), most)}


def _features(problem: Snapshot, state: jax.Array) -> jax.Array:
    """The cost and its gradient, which hold the geometry, and the state with periodic axes on circles."""
    unit = (state - problem.window.centre) / (problem.window.upper - problem.window.centre)
    periodic = np.isin(range(problem.dimension), problem.periodic)
    cost, slope = jax.value_and_grad(problem.cost)(state, -problem.horizon)
    turned = np.pi * unit[periodic]
    parts = [cost[None], unit[~periodic], jnp.cos(turned), jnp.sin(turned), jnp.nan_to_num(slope)]
    return jnp.concatenate(
        parts + [problem.intrusion(state, -problem.horizon)[None]] * (problem.avoid is not None)
    )


def _described(problem: Snapshot, _: None, state: jax.Array) -> jax.Array:
    return _features(problem, state)


def _layers(network: Network) -> Layers:
    return [(network[f"weights{depth}"], network[f"bias{depth}"]) for depth in range(len(WIDTHS) + 1)]


def _value(problem: Snapshot, network: Network, state: jax.Array) -> jax.Array:
    features = _features(problem, state)
    change = network["scale"] * output(_layers(network), (features - network["mean"]) / network["spread"])
    return bounded(problem, features[0] + change, state, problem.horizon)


def _gradient(problem: Snapshot, network: Network, state: jax.Array) -> jax.Array:
    return jnp.nan_to_num(jax.grad(_value, 2)(problem, network, state))


class FittedSolution(Solution):
    """It knows the problem's horizon alone, and the window. Its margin is statistical, never a proof."""

    kind = "fitted"

    def __init__(self, problem: Snapshot, settings: ProblemSettings, network: Network) -> None:
        super().__init__(problem, settings)
        self._network = jax.device_put(network)
        self.failure, self.confidence = network["promise"].tolist()

    @classmethod
    def of(cls, source: Solution, options: FitSettings, *, cache: bool, progress: bool) -> Solution:
        problem, work = source._snapshot, _work(options)
        if problem.dimension * max(work["solving"], work["calibrating"]) > _MOST_NUMBERS:
            raise InputError(
                "the states to fit and calibrate on would take gigabytes; lower effort, or raise failure"
            )

        def make() -> Solution:
            with Progress(console=Console(stderr=True), transient=True, disable=not progress) as bar:
                tasks = {name: bar.add_task(name, total=total) for name, total in work.items()}
                return _fitted(source, problem, options, lambda name, done: bar.advance(tasks[name], done))

        if not (cache and problem.key) or isinstance(source, cls):
            return make()
        key = "fit", problem.key, source.settings.model_dump(), options.model_dump()
        fitted, fitted.from_cache = cached(key, partial(Solution.load, problem=problem), make, remember=False)
        return fitted

    @property
    def times(self) -> Array:
        return np.array([self.problem.horizon])

    def _checked(self, states: Any, horizon: Any) -> tuple[Any, Any]:
        if horizon is not None and not (np.asarray(horizon) == self.problem.horizon).all():
            raise InputError("a fit knows only the problem's horizon; ask the solution that it was fitted to")
        return super()._checked(states, None)

    def time_to_reach(self, states: Any) -> Array:
        return self(states, 0.0)

    def _outside(self, states: Any) -> Any:
        window = self.problem.window
        periodic = np.isin(window.axes, self.problem.periodic)
        return abs(states - window.centre) > np.where(
            periodic, np.inf, 1.0001 * (window.upper - window.centre)
        )

    def _values(self, states: Any, horizons: Any) -> Any:
        return over_rows(_value, self._snapshot, self._network, states)

    def _gradients(self, states: Any, horizons: Any) -> Any:
        return over_rows(_gradient, self._snapshot, self._network, states)

    def _measure_margin(self) -> float:
        return float(self._network["margin"])

    def _contents(self) -> dict[str, Array]:
        promise = {"promise": np.array([self.failure, self.confidence])}
        return jax.device_get(self._network) | promise

    @classmethod
    def _restored(cls, problem: Snapshot, settings: ProblemSettings, arrays: Mapping[str, Array]) -> Self:
        network = {name: arrays[name] for name in arrays if name not in ("header", "signature")}
        shape = jax.eval_shape(partial(_value, problem), network, problem.window.centre).shape
        if shape != () or not all(np.isfinite(part).all() for part in jax.tree.leaves(_layers(network))):
            raise ValueError("its network is inconsistent")
        return cls(problem, settings, network)


def calibrated_margin(claims: Array, wrong: Array, failure: float, confidence: float) -> float:
    """The least margin beyond which at most the share `failure` of claims are wrong, with this confidence.

    Margins are tried from the widest down, each by an exact binomial test, until one fails. Stopping there is
    what lets them all share one confidence. They must be fixed beforehand, so a few claims only choose them.
    """
    if not (spent := len(claims) // 25):
        return math.inf
    # Beyond the widest lie enough claims that one or two wrong ones do not end the tests.
    few = np.sum(bdtr(1, np.arange(1, len(claims)), failure) > 1 - confidence) / len(claims)
    shares = np.linspace(min(max(0.25, 1.25 * few), 1), 1, 500)
    margins, order = (
        np.append(np.quantile(claims[:spent], 1 - shares), 0),
        spent + np.argsort(-claims[spent:]),
    )
    counts = np.searchsorted(-claims[order], -margins)
    passed = bdtr(np.append(0, np.cumsum(wrong[order]))[counts], counts, failure) <= 1 - confidence
    return float(np.append(math.inf, margins)[np.argmin(np.append(passed, False))])


def _drawn(
    problem: Snapshot, count: int, chance: Callable[[Array], Array], random: np.random.Generator
) -> Array:
    """States of the window, each kept with its chance. There are fewer if nearly none is kept."""
    kept: list[Array] = []
    while sum(map(len, kept)) < count and len(kept) < 200:
        states = problem.states(count, random)
        kept.append(states[random.random(count) < chance(states)])
    return np.concatenate(kept)[:count]


def _nearness(values: Array, near: float) -> Array:
    """From 1 at the zero level, where an error can change a sign, to a twentieth far from it."""
    return 0.05 + 0.95 / (1 + (values / near) ** 2)


def _learned(
    label: Callable[[Array], Array],
    problem: Snapshot,
    effort: float,
    random: np.random.Generator,
    advance: Advance,
) -> Network:
    """Least squares on V - g."""
    (even, first_steps), (close, steps) = effort * np.array(_STAGES)
    states = problem.states(max(256, round(even)), random)
    features, values = over_rows(_described, problem, None, states), label(states)
    change, near = values - features[:, 0], np.quantile(abs(values), 0.15) + 1e-15
    network = {"mean": features.mean(0), "spread": np.where(features.std(0) > 0, features.std(0), 1.0)}
    network["scale"] = np.array(change.std() + abs(change.mean()))

    def train(layers: Layers, weights: Array, steps: float) -> None:
        inputs = (features - network["mean"]) / network["spread"]
        data = inputs, (values - features[:, 0]) / (network["scale"] or 1), weights / weights.mean()
        for depth, layer in enumerate(trained(layers, data, steps, random, partial(advance, "training"))):
            network[f"weights{depth}"], network[f"bias{depth}"] = layer

    train(untrained(features.shape[1], random), _nearness(values, 2 * near), first_steps)
    states = _drawn(
        problem,
        max(256, round(close)),
        lambda rows: _nearness(over_rows(_value, problem, network, rows), near),
        random,
    )
    features = np.vstack([features, over_rows(_described, problem, None, states)])
    values = np.append(values, label(states))
    train(_layers(network), _nearness(values, 3 * near), steps)
    return network


def _fitted(source: Solution, problem: Snapshot, options: FitSettings, advance: Advance) -> FittedSolution:
    random, side = np.random.default_rng([options.seed, 1]), 1 if problem.system.control_maximises else -1

    def label(task: str, states: Array) -> Array:
        values = np.empty(len(states))
        for start in range(0, len(states), _LABELS_AT_ONCE):
            some = states[start : start + _LABELS_AT_ONCE]
            values[start : start + len(some)] = source(some)
            advance(task, len(some))
        return values

    def claim(states: Array) -> Array:
        return side * over_rows(_value, problem, network, states)

    network = _learned(partial(label, "solving"), problem, options.effort, random, advance)
    # Only states that the network gives to the control can break the promise, so only those are solved.
    fresh = _drawn(problem, _work(options)["calibrating"], lambda states: claim(states) > 0, random)
    wrong = (label("calibrating", fresh) > 0) != (side > 0)
    margin = calibrated_margin(claim(fresh), wrong, options.failure, options.confidence)
    network |= {"promise": np.array([options.failure, options.confidence]), "margin": np.array(margin)}
    return FittedSolution(problem, source.settings, network)
