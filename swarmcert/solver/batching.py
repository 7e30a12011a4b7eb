"""Functions of one state, applied to many: in compiled chunks, or inside the caller's own `jit`."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import jax
import numpy as np


def is_traced(*arrays: Any) -> bool:
    return any(isinstance(one, jax.core.Tracer) for one in jax.tree.leaves(arrays))


def outside_trace(work: Callable[[], Any]) -> Any:
    """The concrete result of `work`, even while JAX traces the caller: each thread has its own trace."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def on_all_cores(work: Callable[[int], Any], items: Sequence[int]) -> list[Any]:
    """`work` of each item, once it has been compiled. JAX's code leaves the interpreter's lock free."""
    # Other threads would not see a caller's `with jax.enable_x64()`.
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list((map if jax.config.read("jax_enable_x64") else pool.map)(work, items))


@partial(jax.jit, static_argnums=(0, 1))
def _compiled(function: Callable[..., Any], fixed: Any, shared: Any, rows: tuple[Any, ...]) -> Any:
    return function(fixed, shared, *rows)


def _mapped(fixed: tuple[Callable[..., Any], Any], shared: Any, *rows: Any) -> Any:
    return jax.vmap(partial(fixed[0], fixed[1], shared))(*rows)


def over_rows(function: Callable[..., Any], fixed: Any, shared: Any, *rows: Any, chunk: int = 0) -> Any:
    """`function(fixed, shared, *row)` for each row. `fixed` is compiled in; `shared` holds arrays."""
    chunk = chunk or (128 if len(rows[0]) <= 128 else 4096)
    return over_chunks(_mapped, (function, fixed), shared, *rows, chunk=chunk)


def over_chunks(function: Callable[..., Any], fixed: Any, shared: Any, *rows: Any, chunk: int) -> Any:
    """The same, for a function of many rows at once.

    Chunks have one size, so it compiles once, and its memory does not grow with the rows.
    """
    count = len(rows[0])
    if is_traced(shared, rows):
        each = partial(function, fixed, shared)
        if count <= chunk:
            return each(*rows)
        order = np.resize(np.arange(count), (-(-count // chunk), chunk))
        found = jax.lax.map(lambda some: each(*some), [jax.numpy.asarray(one)[order] for one in rows])
        return jax.tree.map(lambda part: part.reshape(order.size, *part.shape[2:])[:count], found)

    def from_row(start: int) -> Any:
        some = [np.asarray(one[start : start + chunk]) for one in rows]
        full = [np.resize(one, (chunk, *one.shape[1:])) for one in some]
        found = _compiled(function, fixed, shared, tuple(full))
        return jax.tree.map(lambda part: np.asarray(part)[: len(some[0])], found)

    def keep(start: int, found: Any = None) -> None:
        found = from_row(start) if found is None else found
        for whole, part in zip(jax.tree.leaves(results), jax.tree.leaves(found), strict=True):
            whole[start : start + chunk] = part

    first = from_row(0)
    results = jax.tree.map(lambda part: np.empty((count, *part.shape[1:])), first)
    keep(0, first)
    on_all_cores(keep, range(chunk, count, chunk))
    return results
