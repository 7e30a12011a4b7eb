"""A small network, and its training by weighted least squares."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from swarmcert.core.arrays import Array

WIDTHS = (128, 128, 128)
_BATCH, _STEPS_AT_ONCE = 512, 40
_LEARNING_RATE, _DECAY = 5e-3, 0.02
_MOST_TURNED = 300
"""Inputs to a layer: more would make its eigenvectors the main cost."""

Layers = list[tuple[Any, Any]]
"""Each one's weights and bias."""


def output(layers: Layers, inputs: jax.Array) -> jax.Array:
    for weights, bias in layers[:-1]:
        inputs = jax.nn.silu(inputs @ weights + bias)
    return (inputs @ layers[-1][0] + layers[-1][1])[..., 0]


def untrained(inputs: int, random: np.random.Generator) -> Layers:
    sizes = zip((inputs, *WIDTHS), (*WIDTHS, 1), strict=True)
    return [(random.normal(size=(a, b)) / math.sqrt(a), np.zeros(b)) for a, b in sizes]


class _Layer(NamedTuple):
    """In training. Its last row is the bias."""

    matrix: Any
    mean: Any
    square: Any
    """Of the gradient, along the eigenvectors of the next two."""
    rows: Any
    columns: Any

    @classmethod
    def starting(cls, weights: Array, bias: Array) -> _Layer:
        matrix = np.vstack([weights, bias])
        rows = np.zeros((len(matrix),) * 2) if len(matrix) <= _MOST_TURNED else None
        return cls(matrix, 0 * matrix, 0 * matrix, rows, np.zeros((len(bias),) * 2))


def _stepped(layer: _Layer, axes: Any, slope: jax.Array, rate: jax.Array) -> _Layer:
    left, right = axes

    def turned(matrix: jax.Array) -> jax.Array:
        return (matrix if left is None else left.T @ matrix) @ right

    mean = 0.95 * layer.mean + 0.05 * slope
    square = 0.98 * layer.square + 0.02 * turned(slope) ** 2
    step = (turned(mean) / (jnp.sqrt(square) + 1e-12)).clip(-1, 1) @ right.T
    return _Layer(
        layer.matrix - rate * ((step if left is None else left @ step) + _DECAY * layer.matrix),
        mean,
        square,
        None if left is None else 0.98 * layer.rows + slope @ slope.T,
        0.98 * layer.columns + slope.T @ slope,
    )


@jax.jit
def _block(state: list[_Layer], data: tuple[jax.Array, ...], schedule: Any) -> list[_Layer]:
    """SOAP: Adam along the eigenvectors of each layer's gradients, which needs far fewer steps than Adam."""
    axes = jax.tree.map(lambda one: jnp.linalg.eigh(one)[1], [(one.rows, one.columns) for one in state])

    def loss(matrices: list[jax.Array], rows: jax.Array) -> jax.Array:
        inputs, wanted, weight = (part[rows] for part in data)
        return (weight * (output([(one[:-1], one[-1]) for one in matrices], inputs) - wanted) ** 2).mean()

    def step(state: list[_Layer], now: Any) -> tuple[list[_Layer], None]:
        slopes = jax.grad(loss)([one.matrix for one in state], now[1])
        return [_stepped(*each, now[0]) for each in zip(state, axes, slopes, strict=True)], None

    return jax.lax.scan(step, state, schedule)[0]


def trained(
    layers: Layers,
    data: tuple[Array, Array, Array],
    steps: float,
    random: np.random.Generator,
    advance: Callable[[int], None],
) -> Layers:
    """`data` has the inputs, the outputs wanted, and their weights. `advance` is told of steps done."""
    state, held = jax.device_put(([_Layer.starting(*one) for one in layers], data))
    done = np.linspace(0, 1, math.ceil(steps / _STEPS_AT_ONCE) * _STEPS_AT_ONCE).reshape(-1, _STEPS_AT_ONCE)
    for rates in _LEARNING_RATE * np.minimum(done / 0.03, 1 - done):
        rows = random.integers(len(data[0]), size=(_STEPS_AT_ONCE, _BATCH))
        state = jax.block_until_ready(_block(state, held, (rates, rows)))
        advance(_STEPS_AT_ONCE)
    return [(matrix[:-1], matrix[-1]) for matrix in (np.asarray(one.matrix) for one in state)]
