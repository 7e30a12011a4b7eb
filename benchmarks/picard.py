"""`picard` against a plain Algorithm 1, its memory against its inputs and outputs, and the ring study."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from benchmarks.measure import Row, details, median_time, peak_memory
from swarmcert.solver import picard
from swarmcert.studies.results import grid_states
from swarmcert.studies.ring import RingSettings, flock_hamiltonian, ring_cost

RING = RingSettings()
COST = Partial(ring_cost, RING.centres, RING.capture_radius)
VISCOSITY, SAMPLES, ITERATIONS = RING.solver.viscosity, RING.solver.samples, RING.solver.iterations
PLAIN_BATCH = 64
FEW_STATES = 200_000
# Per state: four coordinates in; the gradient, four more numbers and a flag out.
BYTES_PER_STATE = 8 * 4 + 8 * 8 + 1
# Resident memory is counted in pages, and the allocator keeps some.
MEMORY_ALLOWANCE = 1.1

QUERY = """
import numpy as np
from benchmarks.picard import COST, flock_hamiltonian, picard
states = np.random.default_rng(0).uniform(-3, 3, ({states}, 4))
picard(flock_hamiltonian, COST, states, samples=256, warn=False)
"""


@jax.jit
def plain(states: jax.Array, horizon: float) -> jax.Array:
    """Algorithm 1 as printed, with new draws for each state and iteration, but compiled and batched."""
    deviation = jnp.sqrt(VISCOSITY * horizon)

    def iterate(state, gradient, key):
        c = 2 * flock_hamiltonian(state, gradient) / (VISCOSITY * (gradient @ gradient + 1e-8))
        c = jnp.clip(c, 1e-2, 1e3)
        draws = jax.random.normal(key, (len(state), SAMPLES))
        exponents = -c * jax.vmap(COST, in_axes=1)(state[:, None] + deviation * draws)
        value = (jnp.log(SAMPLES) - jax.nn.logsumexp(exponents)) / c
        return -draws @ jax.nn.softmax(exponents) / (deviation * c), value

    def solve(given):
        state, keys = given
        return jax.lax.scan(partial(iterate, state), jax.grad(COST)(state), keys)[1][-1]

    keys = jax.random.split(jax.random.key(0), (len(states), ITERATIONS))
    return jax.lax.map(solve, (states, keys), batch_size=PLAIN_BATCH)


def speed_row() -> Row:
    axis = np.linspace(-RING.extent, RING.extent, RING.nodes)
    states = grid_states(axis, axis, np.zeros(1), np.zeros(1))

    def ours():
        # With no tolerance, both run every iteration.
        options = {"iterations": ITERATIONS, "tolerance": 0.0, "warn": False}
        return picard(flock_hamiltonian, COST, states, 1.0, VISCOSITY, SAMPLES, **options).value

    compiled = plain.lower(states, 1.0).compile()
    start = time.perf_counter()
    theirs = np.asarray(compiled(states, 1.0))
    seconds = time.perf_counter() - start
    gap = np.median(abs(ours() - theirs))
    assert gap < 0.05, f"the two versions differ by {gap} at the median state"
    return Row(
        "picard, one slice of the ring study", median_time(ours), "drawing afresh, in JAX", seconds, 30
    )


def memory_row() -> Row:
    """The first process leaves the compiled code on disk, so that neither of the others compiles."""
    _, few, many = (peak_memory(QUERY.format(states=times * FEW_STATES)) for times in (1, 1, 10))
    work = f"picard, added memory from {FEW_STATES:,} to {10 * FEW_STATES:,} states"
    arrays = 9 * FEW_STATES * BYTES_PER_STATE / 1e9
    return Row(work, many - few, "its inputs and outputs", arrays, 1 / MEMORY_ALLOWANCE, "GB")


def ring_rows() -> list[Row]:
    """The whole command, from starting Python to the last file."""
    times = {}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "swarmcert", "run", "ring", "--no-render", "--overwrite"]
        for cache in ("an empty", "a filled"):
            start = time.perf_counter()
            environment = os.environ | {"SWARMCERT_CACHE": f"{folder}/cache"}
            subprocess.run(
                [*command, "--out", f"{folder}/run"], check=True, capture_output=True, env=environment
            )
            times[cache] = time.perf_counter() - start
    return [
        Row(f"the ring study, with {cache} cache", took, "its budget", 20.0, 1, detail=cache != "an empty")
        for cache, took in times.items()
    ]


def rows() -> list[Row]:
    return [*details(speed_row(), memory_row()), *ring_rows()]


if __name__ == "__main__":
    for row in rows():
        print(
            f"{row.work}: {row.cost:.3g} {row.unit}; {row.peer}: {row.peer_cost:.3g}; ratio {row.ratio:.3g}"
        )
