"""Solving the two reference games, beside hj_reachability at the same error near the boundary.

Errors are measured in the brackets of the reference files `dubins.npz` and `falcon.npz`, from the folder in
SWARMCERT_REFERENCE. Without it, the bracket is the proved bound and `march` at twice the resolution.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

import swarmcert as sc
from benchmarks.measure import Row, median_time
from tests.references import GAMES, Bracket, peer_solver

# The peer's windows are those of the reference states, and its finest grids those of the reference solutions.
WINDOWS = {"dubins": ((-2.0, -2.55), (3.2, 2.55)), "falcon": ((-9.0, -11.0), (19.5, 11.0))}
FINEST = {"dubins": (161, 161, 96), "falcon": (151, 121, 96)}
SHARES = (0.2, 0.25, 0.32, 0.4, 0.5, 0.63, 0.8, 1.0)
ACCURACIES = ("low", "medium", "high", "very_high")
PATIENCE = 120.0
"""Seconds: no setting of the peer that is expected to take longer is tried."""


class Trial(NamedTuple):
    seconds: float
    error: float
    accuracy: str
    nodes: tuple[int, ...]

    def __str__(self) -> str:
        return f"hj_reachability, {self.accuracy}, {'×'.join(map(str, self.nodes))}, error {self.error:.3f}"


def bracket(name: str) -> Bracket:
    if folder := os.environ.get("SWARMCERT_REFERENCE"):
        return Bracket.load(Path(folder) / f"{name}.npz")
    game, (least, most) = GAMES[name], WINDOWS[name]
    states = np.random.default_rng(0).uniform([*least, -np.pi], [*most, np.pi], (1_000_000, 3))
    values = sc.solve(game, resolution=2)(states)
    near = np.flatnonzero(np.abs(values) < game.capture_radius / 2)[:5000]
    return Bracket.around(game, states[near], values[near])


def try_peer(name: str, truth: Bracket, accuracy: str, share: float) -> Trial:
    game, nodes = GAMES[name], tuple(round(share * count) for count in FINEST[name])
    solve = peer_solver(game, WINDOWS[name], nodes, accuracy)
    solve(1e-6 * game.horizon)
    start = time.perf_counter()
    value = solve()
    trial = Trial(
        time.perf_counter() - start, truth.error(value(truth.states), game.capture_radius), accuracy, nodes
    )
    print(f"  {trial}: {trial.seconds:.3g} s", flush=True)
    return trial


def fastest_peer(name: str, truth: Bracket, error: float) -> Trial:
    """The quickest setting that reaches `error`, or else the most accurate one that was tried.

    Each scheme is refined until it gets there, or until that is out of reach even at third order.
    """
    trials: list[Trial] = []
    for accuracy in reversed(ACCURACIES):
        limit = min([PATIENCE] + [trial.seconds for trial in trials if trial.error <= error])
        for share, finer in zip(SHARES, [*SHARES[1:], np.inf], strict=True):
            trials.append(trial := try_peer(name, truth, accuracy, share))
            # Halving the spacing costs 16 times as much.
            hopeless = trial.seconds * (trial.error / error) ** (4 / 3) > limit and accuracy != "very_high"
            if trial.error <= error or hopeless or trial.seconds * (finer / share) ** 4 > limit:
                break
    return min(trials, key=lambda trial: (max(trial.error, error), trial.seconds))


def cold_time(code: str) -> float:
    """From the start of a process to its end, with no solved game and no compiled JAX code on disk."""
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | {"SWARMCERT_CACHE": cache})
        return time.perf_counter() - start


def game_rows(name: str) -> list[Row]:
    game, truth = GAMES[name], bracket(name)
    error = truth.error(sc.solve(game)(truth.states), game.capture_radius)
    warm = median_time(lambda: sc.solve(game, cache=False))
    print(f"{name}: march, error {error:.3f}: {warm:.3g} s", flush=True)
    peer = fastest_peer(name, truth, error)
    ours = cold_time(f"import swarmcert as sc; sc.solve(sc.Game(**{game.model_dump()}))")
    arguments = f"GAMES[{name!r}], {WINDOWS[name]}, {peer.nodes}, {peer.accuracy!r}"
    theirs = cold_time(f"from tests.references import GAMES, peer_solver; peer_solver({arguments})()")
    work = f"solve the {name.capitalize() if name == 'dubins' else name} game, with its margin"
    return [
        Row(f"{work}, error {error:.3f}, warm", warm, str(peer), peer.seconds, target=100),
        Row("the same, from a cold process", ours, "the same", theirs, target=10),
    ]


def rows() -> list[Row]:
    return [row for name in GAMES for row in game_rows(name)]
