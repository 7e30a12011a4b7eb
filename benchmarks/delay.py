"""The value of games with a delay, against hj_reachability on the widened target and against proved escapes.

python -m benchmarks.delay
"""

import numpy as np

import swarmcert as sc
from benchmarks.solver import WINDOWS
from swarmcert.proofs.escape import Prover
from tests.references import GAMES, agents_at, delayed_value, peer_solver

DELAYS = {"dubins": 0.2, "falcon": 0.05}
NODES = {"dubins": (81, 81, 48), "falcon": (121, 97, 64)}


def check(name: str) -> str:
    plain, (least, most) = GAMES[name], WINDOWS[name]
    game = sc.Game(**plain.model_dump() | {"evader": plain.evader.model_dump() | {"delay": DELAYS[name]}})
    radius, value = game.capture_radius, sc.solve(game)
    states = np.random.default_rng(0).uniform([*least, -np.pi], [*most, np.pi], (200_000, 3))
    peer = delayed_value(game, peer_solver(game, WINDOWS[name], NODES[name], "very_high")(), states)
    states, peer = states[near := np.abs(peer) < radius / 2], peer[near]
    agents = agents_at(states)
    agents = np.column_stack(
        [agents, game.evader.max_speed * np.cos(agents[:, 3:] - [0, np.pi / 2]), 0 * peer]
    )
    proved = Prover([game], np.zeros((1, 7))).search(agents).bound
    unsafe = sc.certify(value, agents, np.zeros(4)).verdict == sc.Verdict.UNSAFE
    gaps = np.abs(value(states) - peer) / radius
    outside = np.maximum(value(states) - np.maximum(peer, proved), proved - value(states)).max() / radius
    return (
        f"{name}, delay {DELAYS[name]}: {len(states):,} states near zero; from the peer, in radii: median "
        f"{np.median(gaps):.3f}, 99% {np.quantile(gaps, 0.99):.3f}, worst {gaps.max():.3f}; outside the "
        f"bracket {outside:.3f}; {np.sum(unsafe & (proved > 0))} of {unsafe.sum():,} UNSAFE can escape"
    )


if __name__ == "__main__":
    for name in GAMES:
        print(check(name), flush=True)
