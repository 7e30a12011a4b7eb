"""Hostile pilots try to break the promise, and an independent integrator watches."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarmcert as sc
from swarmcert.certification.shield import Shield, Standing
from tests.shield.airspace import LOOKS, Airspace

SEPARATION, CLEARANCE, ROOM = 0.6, 0.2, 6.0
KINDS = ("mass", "stopper", "circler", "robot", "wing")
OBSTACLES = [sc.Ball([1.0, 0.5], 0.7), sc.Box([-2.01, -2, -1], [-2, 1, 1]), ~sc.Ball([0, 0, 0], ROOM + 2)]


def obstacle_distance(points):
    x, y, z = np.moveaxis(points[..., :3], -1, 0)
    wall = np.linalg.norm(points[..., :3] - np.clip(points[..., :3], [-2.01, -2, -1], [-2, 1, 1]), axis=-1)
    return np.min([np.hypot(x - 1, y - 0.5) - 0.7, wall, ROOM + 2 - np.sqrt(x * x + y * y + z * z)], axis=0)


def random_model(rng, kind, climbs, time_step):
    speed = rng.uniform(1, 3)
    shared = {
        "delay": rng.choice([0, rng.integers(1, 3 * LOOKS)]) * time_step / LOOKS,
        "position_error": rng.choice([0, 0.08]),
        "climb_rate": rng.uniform(0.3, 2) if climbs else None,
    }
    if kind == "mass":
        climb = rng.uniform(0.5, 5) if climbs else None
        return sc.PointMass(speed=speed, acceleration=rng.uniform(1.5, 8), climb_acceleration=climb, **shared)
    lowest = 0.0 if kind in ("stopper", "robot") else rng.choice([speed, speed / 2])
    shared |= {"speed": (lowest, speed), "turn_rate": rng.choice([2.0, 3.0])}
    if kind in ("robot", "wing"):
        return sc.Unicycle(acceleration=rng.uniform(1, 6), **shared)
    return sc.Vehicle(**shared)


def random_state(rng, model, climbs):
    heading, speed = rng.uniform(-np.pi, np.pi), rng.uniform(model.min_speed, model.max_speed)
    place = rng.uniform(-ROOM, ROOM, 3) * [0.7, 0.7, 0.2 * climbs]
    return [*place, heading, speed * np.cos(heading), speed * np.sin(heading), 0.0]


def hostile(rng, states, tactic):
    """Ram the nearest teammate, the wall, the pillar, the fence or one point, or flail."""
    places = states[:, :3]
    apart = np.linalg.norm(places[:, None] - places, axis=-1) + 1e9 * np.eye(len(places))
    victims = states[apart.argmin(axis=1)]
    aims = [victims[:, :3] + 0.3 * victims[:, 4:], [-2, 0, 0], [1, 0.5, 0], 9 * places, [0, -2, 0]]
    aims = np.array([np.broadcast_to(aim, places.shape) for aim in [*aims, rng.normal(0, 50, places.shape)]])
    return 1e3 * (aims[tactic, np.arange(len(places))] - places)


def trial(seed, kinds, climbs, time_step, mishaps, steps=50, count=12):
    """Fly a hostile swarm and check every promise. Returns the least margin, and the share guaranteed."""
    rng = np.random.default_rng(seed)
    fleet = [random_model(rng, kind, climbs, time_step) for kind in (*kinds, *kinds)]
    models = [fleet[k] for k in rng.integers(len(fleet), size=count)]
    air = Airspace(models, [random_state(rng, model, climbs) for model in models], time_step)
    shield = Shield(models, SEPARATION, time_step, OBSTACLES, clearance=CLEARANCE)
    present, lost, promised = np.ones(count, bool), np.zeros(count, int), np.zeros(count, bool)
    least, shares, tactic = np.inf, [], rng.integers(6, size=count)
    step, anchored, actual = None, np.zeros(count, bool), air.states[:, :3].copy()
    for _ in range(steps):
        tactic = np.where(rng.random(count) < 0.04, rng.integers(6, size=count), tactic)
        found = np.flatnonzero(lost == 1)
        upset, lost = lost > 0, np.maximum(lost - 1, 0)
        if mishaps and step is not None and rng.random() < 0.15:
            who, what = rng.integers(count), rng.integers(3)
            if not upset[who]:
                upset[who] = True
                if what == 0 or not present[who]:
                    air.states[who], present[who] = random_state(rng, models[who], climbs), True
                    if not anchored[who]:
                        for sent in air.sent:
                            sent[who] = air.steady()[who]
                elif what == 1:
                    present[who] = anchored[who] = False
                else:
                    lost[who] = rng.integers(1, 6)
        wanted, measured = hostile(rng, air.states, tactic), air.states.copy()
        # Whoever has a setpoint is seen at the edge of its error.
        noise = rng.normal(size=(count, 3))
        measured[:, :3] += noise * (air.errors * (anchored & ~upset) / np.linalg.norm(noise, axis=1))[:, None]
        measured[found, :3], measured[lost > 0] = actual[found], np.nan
        ids = rng.permutation(np.flatnonzero(present))
        step, anchored = shield.step(measured[ids], wanted[ids], ids=ids), present.copy()
        controls, guaranteed = air.steady(), np.zeros(count, bool)
        controls[ids], guaranteed[ids] = step.controls, step.guaranteed
        # One that is found again within its error is back on its setpoints; otherwise they start from it.
        strayed = np.intersect1d(found, ids[step.standing == Standing.STRAYED])
        air.states[strayed, :3] = actual[strayed]
        actual[lost == 0] = air.states[lost == 0, :3]
        seen = air.fly(controls)
        for who in np.flatnonzero(lost):
            # Unseen, it darts at a teammate as fast as it can.
            dart = hostile(rng, seen[0], 0)[who] * [1, 1, 0]
            dart *= models[who].max_speed * time_step / np.linalg.norm(dart)
            seen[:, who, :3] = actual[who] + np.linspace(0, 1, LOOKS + 1)[1:, None] * dart
        actual = seen[-1, :, :3].copy()
        assert (air.excess(seen, controls)[guaranteed] < 1e-7).all()
        seen[:, ~present, :3] += 1e3 * np.arange(1, count + 1)[~present, None]
        margins = np.minimum(
            air.gaps(seen) - SEPARATION, obstacle_distance(seen).min(axis=0) - air.errors - CLEARANCE
        )
        assert (margins[guaranteed] >= 0).all()
        if not mishaps:
            assert guaranteed[promised].all(), "a guarantee for all time was taken back"
            assert (step.standing <= Standing.TOO_CLOSE).all()
        least, promised = min(least, margins[guaranteed].min(initial=np.inf)), guaranteed
        shares.append(step.guaranteed.mean())
    return least, np.mean(shares)


@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**32),
    kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=3, unique=True),
    climbs=st.booleans(),
    time_step=st.sampled_from([0.05, 0.12, 0.3]),
    mishaps=st.booleans(),
)
def test_nobody_guaranteed_is_ever_too_close_or_over_a_limit(seed, kinds, climbs, time_step, mishaps):
    trial(seed, kinds, climbs, time_step, mishaps)


@pytest.mark.parametrize("kind", KINDS)
def test_the_hostile_pilots_reach_the_edge_of_what_is_promised(kind):
    least, share = trial(1, [kind], False, 0.12, False, steps=80)
    assert least < 0.02 and share > 0.6
