"""The tuned search against the plain proof, and numbers that must never give a SAFE."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarmcert as sc
from swarmcert import Verdict
from swarmcert.certification.inputs import as_states
from swarmcert.games.obstacles import as_obstacles
from swarmcert.proofs.clearance import Goal
from swarmcert.proofs.escape import Prover
from swarmcert.proofs.tracing import clock_for, lead_in, with_climb
from tests.certification import plain_proof
from tests.random_games import MODELS, random_model, random_rows

LENGTHS = {"speed", "climb_rate", "acceleration", "climb_acceleration", "position_error", "velocity_error"}


def in_units(model, unit, random):
    """The same model in other units of length, with some of its limits at zero."""
    table = model.model_dump()
    for name in table.keys() & {*LENGTHS, "turn_rate"}:
        kept = random.random() > 0.15 or (name == "acceleration" and model.steers)
        table[name] = np.multiply(table[name], (unit if name in LENGTHS else 1) * kept).tolist()
    return type(model)(**table)


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from(MODELS), st.sampled_from(MODELS), st.integers(-9, 9))
def test_the_tuned_search_finds_the_best_bound_of_the_plain_proof(seed, evading, pursuing, power):
    random, unit = np.random.default_rng(seed), 10.0**power
    evader, pursuer = (in_units(random_model(random, kind, 5), unit, random) for kind in (evading, pursuing))
    height = unit * random.uniform(0.3, 2) if seed % 2 else None
    rules = {"capture_radius": unit, "capture_height": height, "horizon": 1, "gust": 0.3 * unit * (seed % 3)}
    game = sc.Game(evader=evader, pursuer=pursuer, **rules)
    agents, pursuers = (
        as_states(random_rows(random, model, count, 1), "rows", [model])
        for model, count in ((evader, 3), (pursuer, 2))
    )
    for rows in (agents, pursuers):
        rows[:, :3] *= np.array([7, 7, 1]) * unit
        rows[:, 3:][random.random(rows[:, 3:].shape) < 0.1] = np.nan
    balls = unit * random.uniform([-6, -6, -2, 0], [6, 6, 2, 1], (seed // 2 % 3, 4))
    prover = Prover([game] * 2, pursuers, as_obstacles([sc.Ball(ball[:3], ball[3]) for ball in balls]))
    tuned = prover.search(agents, Goal(0.0, cap=2 * unit), thorough=False).bound
    hasty = prover.search(agents, prover.any_escape, thorough=False).bound

    clock = clock_for(evader, 1.0, evader.delay, False)
    climbs = np.array([0, -1, 1]) * evader.control_limits[1, evader.vertical] * prover.vertical
    for agent, found, first in zip(agents, tuned, hasty, strict=True):
        start = lead_in(evader, agent[None], None, np.array([evader.delay]))[0]
        plans = with_climb(evader, evader.plans(start, 1 - evader.delay)[0, :, None], climbs).reshape(-1, 7)
        plain = plain_proof.bounds(game, agent, plans, pursuers, balls, clock.times)
        best = min(np.nan_to_num(plain).max().clip(0), 2 * unit) if prover.usable(agent[None])[0] else 0
        # Beyond a pursuer's reach, the tuned one also counts the distance to spare.
        beyond = np.hypot(*(pursuers[:, :2] - agent[:2]).T).max() > game.reach
        assert np.nan_to_num(found) >= best - 1e-6 * unit
        assert beyond or np.nan_to_num(found) <= best + 1e-6 * unit
        assert first > 0 or best < 1e-6 * unit


def verdicts(game, *scene, **options):
    return [Verdict(code).name for code in sc.certify(sc.solve(game), *scene, **options).verdict]


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9, 1e20])
def test_units_change_no_verdict(unit):
    puck, hawk = (sc.PointMass(speed=10 * unit, acceleration=each * unit) for each in (0, 5))
    game, sliding = sc.Game(evader=puck, pursuer=hawk, capture_radius=unit, horizon=1), [0, 0, 0, 10, 0, 0]
    sliding, far = np.multiply([sliding], unit), 6e6 * unit
    assert verdicts(game, sliding, [], obstacles=sc.HalfSpace([-1, 0], -5 * unit)) == ["UNSAFE"]
    assert verdicts(game, sliding, [[5 * unit, 0, 0, 0, 0, 0]], tighten=True) == ["UNSAFE"]
    for tower in (sc.Ball([0, far], 50 * unit), sc.Box([-np.inf, 0], [np.inf, np.inf])):
        assert verdicts(game, [[0, far, 0, 0, 0, 0]], [], obstacles=tower) == ["UNSAFE"]


@pytest.mark.parametrize("wrong", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("member", ["advance", "support", "rise", "doubt"])
def test_a_model_that_answers_with_no_finite_number_proves_nothing(member, wrong):
    def broken(self, *given):
        answer = getattr(sc.PointMass, member)(self, *given)
        if member == "doubt":
            return answer._replace(across=answer.across + wrong, upward=answer.upward + wrong)
        return answer + wrong

    model = type("Broken", (sc.PointMass,), {member: broken, "__module__": __name__})
    drone = model(speed=5, acceleration=2, climb_rate=1, climb_acceleration=1)
    game = sc.Game(evader=drone, pursuer=drone, capture_radius=1, capture_height=1, horizon=1)
    with np.errstate(all="ignore"):
        prover = Prover([game], np.array([[3.0, 0, 0, 0, -5, 0, 0]]))
        walled = Prover([game], np.zeros((0, 7)), as_obstacles(sc.HalfSpace([-1, 0], -3)))
        for each in (prover, walled):
            for goal in (Goal(), each.any_escape):
                assert not each.search(np.array([[0.0, 0, 0, 0, 5, 0, 0]]), goal).bound[0] > 0


@pytest.mark.parametrize(("gust", "verdict"), [(0, "UNSAFE"), (2, "UNDETERMINED")])
def test_a_wall_is_not_unavoidable_if_a_head_wind_would_save_it(gust, verdict):
    """It needs 1.6 to stop in still air, and 0.4 against the wind."""
    drone = sc.PointMass(speed=10, acceleration=5)
    game = sc.Game(evader=drone, pursuer=drone, capture_radius=1, horizon=1, gust=gust)
    assert verdicts(game, [[0, 0, 0, 4, 0, 0]], [], obstacles=sc.HalfSpace([-1, 0], -1)) == [verdict]


def nested(depth, join):
    shape = sc.Ball([5, 0], 1)
    for count in range(depth):
        shape = join(sc.Ball([count + 9, 0], 0.1), shape)
    return shape


def test_a_union_may_be_built_from_either_side():
    assert len(as_obstacles(nested(1500, lambda ball, rest: ball | rest))) == 1501


CAR = sc.Vehicle(speed=1, turn_rate=1)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: nested(1500, lambda ball, rest: ball - rest), "nested over 100 deep"),
        (lambda: as_obstacles(sc.Ball([1e31, 0], 1)), "beyond 1e.30"),
        (lambda: as_obstacles(sc.Box([1e31, 0], [np.inf, 1])), "beyond 1e.30"),
        (lambda: as_obstacles({"shape": "half_space", "normal": [1e-200, 0], "offset": 0}), "beyond 1e.30"),
        (lambda: sc.Game(evader=CAR, pursuer=CAR, capture_radius=1e-200, horizon=1), "capture_radius is"),
        (lambda: as_states([[1e200, 0, 0, 0]], "agents", [CAR]), "row 0: 1e.200 is over"),
        (lambda: sc.Shield(CAR, 1, 0.1, sc.Ball([1e15, 0], 1e15 - 5)), "give a HalfSpace"),
    ],
)
def test_what_is_beyond_a_limit_is_refused(attempt, words):
    with pytest.raises(sc.InputError, match=words):
        attempt()
