"""A small network, what it is told of a state, and the optimiser that trains it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from rich.console import Console
from rich.progress import track

from swarmcert.core.arrays import Array
from swarmcert.solver.batching import over_rows
from swarmcert.solver.snapshot import Snapshot

LIMIT = 8.0
"""Standard deviations at which features level off, for a network that follows paths out of the window."""
_RATE = 0.01
# Muon evens out the singular values of each layer's step, which needs fewer steps than Adam.
_OPTIMISER = optax.chain(optax.zero_nans(), optax.contrib.muon(1.0, beta=0.9, consistent_rms=0.2))

Layers = list[tuple[Any, Any]]
"""Each one's weights and bias."""


class Network(NamedTuple):
    layers: Layers
    mean: Any
    spread: Any
    """Of each feature."""
    scale: Any
    """Of the outputs."""

    def __call__(self, features: jax.Array, limit: float = math.inf) -> jax.Array:
        units = (features - self.mean) / self.spread
        units *= jax.lax.rsqrt(1 + (units / limit) ** 2)
        for weights, bias in self.layers[:-1]:
            units = jax.nn.silu(units @ weights + bias)
        return self.scale * (units @ self.layers[-1][0] + self.layers[-1][1])

    @classmethod
    def untrained(cls, features: Array, widths: Sequence[int], scale: float, random: Any) -> Network:
        """`features` is a sample of them, and `widths` ends with the count of outputs, which start small."""
        sizes = itertools.pairwise((features.shape[1], *widths))
        layers = [(random.normal(size=(a, b)) / math.sqrt(a), np.zeros(b)) for a, b in sizes]
        layers[-1][0][:] *= 0.1
        features = np.ma.masked_invalid(features)
        mean, spread = features.mean(axis=0).filled(0), features.std(axis=0).filled(0)
        spread = np.where(spread > 1e-5 * abs(mean), spread, 1 + abs(mean))
        return jax.device_put(cls(layers, mean, spread, np.array(scale, float)))

    def arrays(self, prefix: str = "") -> dict[str, Array]:
        named = {"mean": self.mean, "spread": self.spread, "scale": self.scale}
        for depth, (weights, bias) in enumerate(self.layers):
            named |= {f"weights{depth}": weights, f"bias{depth}": bias}
        return {prefix + name: np.asarray(part) for name, part in named.items()}

    @classmethod
    def restored(cls, arrays: Mapping[str, Array], prefix: str = "") -> Network:
        depths = range(max(1, sum(name.startswith(f"{prefix}weights") for name in arrays)))
        layers = [(arrays[f"{prefix}weights{depth}"], arrays[f"{prefix}bias{depth}"]) for depth in depths]
        network = cls(layers, *(arrays[prefix + name] for name in cls._fields[1:]))
        if not all(np.isfinite(part).all() for part in jax.tree.leaves(network)):
            raise ValueError("its network is not finite")
        return jax.device_put(network)


class Learner(NamedTuple):
    """A network in training, with the optimiser's memory."""

    network: Network
    memory: Any

    @classmethod
    def of(cls, network: Network) -> Learner:
        return cls(network, _OPTIMISER.init(network.layers))

    def stepped(self, slope: Network, rate: Any) -> Learner:
        steps, memory = _OPTIMISER.update(slope.layers, self.memory, self.network.layers)
        layers = jax.tree.map(lambda part, step: part + rate * step, self.network.layers, steps)
        return Learner(self.network._replace(layers=layers), memory)

    def taught(self, loss: Callable[..., jax.Array], batches: Any, rate: Any) -> Learner:
        """After a step for each batch, down the mean of `loss(network, *row)` over its rows."""

        def step(learner: Learner, batch: Any) -> tuple[Learner, None]:
            slope = jax.grad(lambda network: jax.vmap(partial(loss, network))(*batch).mean())(learner.network)
            return learner.stepped(slope, rate), None

        return jax.lax.scan(step, self, batches)[0]


class Training(NamedTuple):
    """What the stages of a training share."""

    random: np.random.Generator
    effort: float
    progress: bool

    def shown(self, items: Any, task: str) -> Iterable[Any]:
        return track(items, task, console=Console(stderr=True), transient=True, disable=not self.progress)

    def rates(self, task: str, rounds: float) -> Iterable[float]:
        """A learning rate for each of `rounds` times the effort: briefly rising, and then falling to zero."""
        done = (np.arange(count := self.count(rounds)) + 0.5) / count
        return self.shown(_RATE * np.minimum(done / 0.02, 1 - done), task)

    def count(self, usual: float, least: int = 1) -> int:
        return max(least, round(self.effort * usual))

    def in_blocks(self, task: str, work: Callable[[Array], Array], states: Array, size: int) -> Array:
        starts = self.shown(range(0, max(1, len(states)), size), task)
        return np.concatenate([work(states[start : start + size]) for start in starts])


def nearness(values: Any, near: Any) -> Any:
    """From 1 at the zero level, where an error can change a sign, to a twentieth far from it."""
    return 0.05 + 0.95 / (1 + (values / near) ** 2)


def describe(problem: Snapshot, state: jax.Array, horizon: Any, extra: jax.Array) -> jax.Array:
    """The cost, the state with periodic axes on circles, `extra`, and any intrusion."""
    unit = (state - problem.window.centre) / (problem.window.upper - problem.window.centre)
    periodic = np.isin(range(problem.dimension), problem.periodic)
    turned = np.pi * unit[periodic]
    parts = [problem.cost(state, -horizon)[None], unit[~periodic], jnp.cos(turned), jnp.sin(turned), extra]
    return jnp.concatenate(parts + [problem.intrusion(state, -horizon)[None]] * (problem.avoid is not None))


def timed_features(problem: Snapshot, _: None, state: jax.Array, horizon: Any) -> jax.Array:
    """With the horizon, and the drift, which brings the dynamics' own terms in whatever axes they have."""
    system = problem.system
    drift = system.velocity(state, system.control.centre, system.disturbance.centre, -horizon)
    return describe(problem, state, horizon, jnp.append(drift, horizon / problem.horizon))


def timed_sample(problem: Snapshot, random: np.random.Generator) -> Array:
    horizons = random.uniform(0, problem.horizon, 4096)
    return over_rows(timed_features, problem, None, problem.states(len(horizons), random), horizons)
