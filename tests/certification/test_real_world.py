"""Point masses, delay, errors, gusts and obstacles, against closed forms, brute force and play."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import swarmcert as sc
from swarmcert import Verdict
from swarmcert.certification.audit.trial import Claims, try_claims
from swarmcert.certification.inputs import as_states
from swarmcert.games.obstacles import as_obstacles
from swarmcert.proofs.capture import forced_clearance
from swarmcert.proofs.clearance import AXES, Goal, search
from swarmcert.proofs.escape import Prover
from swarmcert.proofs.obstacles import obstacle_field
from swarmcert.proofs.threats import threats_of
from swarmcert.proofs.tracing import clock_for, escape_paths, kinks_of, traced
from tests.random_games import (
    MODELS,
    Scene,
    clearances,
    random_model,
    random_obstacles,
    random_rows,
    random_scene,
    without,
)
from tests.references import DUBINS

seeds, models = st.integers(0, 2**32), st.sampled_from(MODELS)
DRONE = {"speed": 10, "acceleration": 5, "climb_rate": 3, "climb_acceleration": 4}
POST = sc.PointMass(speed=0, acceleration=0)


def solved(evader=DRONE, pursuer=POST, **rules):
    return sc.solve(sc.Game(evader=evader, pursuer=pursuer, **{"capture_radius": 1, "horizon": 1} | rules))


def called(*arguments, **options):
    result = sc.certify(*arguments, **options)
    return [(Verdict(code).name, basis) for code, basis in zip(result.verdict, result.basis, strict=True)]


@pytest.mark.parametrize("seed", range(1, 10))
def test_the_narrowest_safe_verdicts_hold_in_play(seed):
    found = clearances(random_scene(seed), seed, count=10, halvings=7)
    assert 0 < found.min() < 0.1


ERRORS = {"position_error": 0.3, "velocity_error": 0.5}
FLIER = {"speed": 6, "turn_rate": 1.5, "position_error": 0.3, "heading_error": 0.15}


@pytest.mark.parametrize(
    ("evader", "pursuer", "term"),
    [
        *(
            (DRONE | ERRORS | {"delay": 0.2}, FLIER, term)
            for term in (
                "gust",
                "obstacles",
                "evader.delay",
                "evader.position_error",
                "evader.velocity_error",
            )
        ),
        (DRONE, FLIER, "pursuer.heading_error"),
        (FLIER, DRONE | ERRORS, "evader.heading_error"),
        (FLIER, DRONE | ERRORS, "pursuer.position_error"),
        (FLIER, DRONE | ERRORS, "pursuer.velocity_error"),
    ],
)
def test_a_proof_that_forgets_a_term_is_caught_out(evader, pursuer, term):
    game = sc.Game(evader=evader, pursuer=pursuer, capture_radius=1, horizon=1, gust=0.4)
    scene = Scene(game, np.array([[0, 0, 0, 6.0, 0, 0]]), [sc.Ball([-4, 4], 3)])
    assert clearances(scene, 0, believed=without(scene, term), count=10, halvings=6).min() < 0


@pytest.mark.parametrize(("evading", "pursuing", "horizon"), [(2, 4, 1.5), (3, 3, 1), (1, 8, 1)])
def test_two_point_masses_agree_with_the_closed_form(evading, pursuing, horizon):
    value = solved(*({"speed": 100, "acceleration": each} for each in (evading, pursuing)), horizon=horizon)
    agents, time = (
        np.random.default_rng(1).uniform(-1, 1, (2000, 6)) * [6, 6, 0, 5, 5, 0],
        np.linspace(0, horizon, 999),
    )
    drift = np.abs(agents[:, :2] @ [1, 1j] + time[:, None] * (agents[:, 3:5] @ [1, 1j]))
    truth = (drift - (pursuing - evading) * time[:, None] ** 2 / 2).min(axis=0).clip(0) - 1
    result = sc.certify(value, agents, np.zeros(6))
    assert (truth[result.verdict == Verdict.SAFE] > 0).all() and (
        truth[result.verdict == Verdict.UNSAFE] < 1e-4
    ).all()
    undetermined = result.verdict == Verdict.UNDETERMINED
    assert undetermined[truth > 0.1].mean() <= 0.01 and undetermined[truth < -0.2].mean() <= 0.05
    assert result.value == pytest.approx(truth, abs=0.03)


def proved(prover, agents, plans):
    """The search's bound for each agent's own plan, which need be none of the model's."""
    clock, evader = clock_for(prover.evader, prover.horizon, 0.0, True), prover.evader
    evaders, ends = prover._led(agents, None, clock)
    paths, heights = traced(evader, ends, plans[:, None], clock.plan_times)
    kinks = kinks_of(evader, ends, plans[:, None], clock.plan_times)
    evaders = evaders._replace(paths=paths, kinks=kinks, heights=heights)
    threats = threats_of(prover.games, prover.pursuers, clock, sifting=False)
    return search(evaders, threats, prover.field, Goal(), np.full(len(agents), -np.inf))[0]


@given(seeds, models)
def test_a_bound_is_the_clearance_of_its_own_path_or_a_little_less(seed, kind):
    """Against things that stand still there is no game, so a fine sampling of the path is the truth."""
    random = np.random.default_rng(seed)
    evader = random_model(random, kind, 8).ideal
    game = sc.Game(evader=evader, pursuer=POST, capture_radius=0.1, horizon=1)
    agents = np.repeat(as_states(random_rows(random, evader, 1, 1), "agents", [evader]), 200, axis=0)
    first, then = (evader.within_limits(random.uniform(-9, 9, (200, 3))) for _ in range(2))
    then[:, evader.vertical] = first[:, evader.vertical]
    plans = np.column_stack([first, switch := random.random(200), then])
    paths = evader.fly(agents[:, None], plans[:, None], np.linspace(0, 1, 1001))[..., :3]
    # A post beside each switch, where a chord cuts the corner.
    posts = np.pad(
        evader.fly(agents, plans, switch)[:, :2] + random.normal(0, 0.2, (200, 2)), ((0, 0), (0, 5))
    )
    truth = np.linalg.norm(paths[..., :2] - posts[:, None, :2], axis=2).min(axis=1) - 0.1
    bound = proved(Prover([game], posts[:, None]), agents, plans)
    assert (bound <= truth).all() and (bound > truth - 0.07).all()

    field = obstacle_field(as_obstacles([*random_obstacles(random, 4), sc.Ball([3, 0, 0], 1)]))
    truth, bound = (
        field.distance(paths).min(axis=1),
        proved(Prover([game], np.zeros((0, 7)), field), agents, plans),
    )
    assert (bound[truth > 0] <= truth[truth > 0]).all() and (bound[truth <= 0] <= 0).all()
    assert (bound[truth > 0] > truth[truth > 0] - 0.1).all()


@settings(max_examples=40)
@given(seeds, models, st.booleans())
def test_the_bound_of_an_escape_is_no_more_than_its_clearance_from_a_post(seed, kind, holds):
    """Most go straight on, after a delay in which they turn or thrust as hard as they like."""
    random = np.random.default_rng(seed)
    evader = random_model(random, kind, 8).ideal.model_copy(update={"delay": random.uniform(0, 0.5)})
    game = sc.Game(evader=evader, pursuer=POST, capture_radius=0.3, horizon=1)
    agents = random_rows(random, evader, 3000, 5)
    holding = evader.within_limits(random.uniform(-9, 9, (len(agents), 3))) if holds else None
    prover = Prover([game], np.zeros((1, 7)))
    states = as_states(agents, "agents", [evader])
    bound, plans = prover.search(states, prover.any_escape, holding=holding, thorough=False)
    near = np.flatnonzero(bound > 0)
    paths = escape_paths(
        evader, states[near], holding[near] if holds else None, plans[near], np.linspace(0, 1, 101)
    )
    assert (bound == 0.3).mean() > 0.3
    assert (bound[near] <= np.hypot(paths[..., 0], paths[..., 1]).min(axis=1) - 0.3).all()


@given(seeds, models)
def test_a_core_lies_within_the_reach_so_sifting_loses_no_proof(seed, kind):
    random = np.random.default_rng(seed)
    model = random_model(random, kind, 8)
    game = sc.Game(evader=FLIER, pursuer=model, capture_radius=random.uniform(0.1, 2), horizon=1)
    pursuer = as_states(random_rows(random, model, 1, 1), "pursuers", [model])
    threats = threats_of([game], pursuer[None], clock_for(game.evader, 1.0, 0.0, False), sifting=True)
    middle, long, wide = (threats.core[name][..., None] for name in threats.core.dtype.names)
    around = random.uniform(0, 2 * np.pi, 50)
    rim = np.stack([middle + np.cos(around) / long, np.sin(around) / wide], axis=-1)
    beyond = (rim @ AXES - threats.support[:, :, None] - game.capture_radius).max(axis=(2, 3))
    assert (beyond <= 1e-9).all() and (beyond > -0.3).all()


def test_the_optimal_pursuer_uses_the_delay_that_a_verdict_counts_on():
    bird, hawk = sc.Vehicle(speed=1, turn_rate=2, delay=0.25), sc.Vehicle(speed=1, turn_rate=1)
    value, random = solved(bird, hawk, capture_radius=0.5), np.random.default_rng(0)
    birds = random.uniform(-1, 1, (3000, 4)) * [2, 2, 0, np.pi]
    holding = np.column_stack([random.choice([-2, 2], 3000), np.zeros(3000), np.ones(3000)])
    result = sc.certify(value, birds, np.zeros(4), holding=holding)
    assert (result.value[result.verdict == Verdict.UNSAFE] <= 0).all()
    prompt = sc.certify(sc.solve(value.game.ideal), birds, np.zeros(4))
    rows = np.flatnonzero((result.verdict == Verdict.UNSAFE) & (prompt.value > 0))
    claims = Claims.of(result, rows, as_states(np.zeros(4), "pursuers", [hawk]))
    assert len(rows) > 10
    assert (try_claims([value], claims, obstacle_field(()), random)[:, 0] <= 0).all()


def test_the_optimal_pursuer_does_not_hedge_while_it_dives_into_range():
    game = sc.load_scenario("murmuration").roster().games[0][0]
    value, random = sc.solve(game), np.random.default_rng(0)
    # Head on and well below the falcon, so that a capture counts only after a fifth of a second.
    birds = np.array([[x, y, -2.7, np.pi] for x in (15, 17) for y in np.linspace(-0.3, 0.3, 13)])
    result = sc.certify(value, birds, np.zeros(4), holding=np.tile([0, 0, 11], (len(birds), 1)))
    rows = np.flatnonzero(result.verdict == Verdict.UNSAFE)
    claims = Claims.of(result, rows, as_states(np.zeros(4), "pursuers", [game.pursuer]))
    assert len(rows) >= 4
    assert (try_claims([value], claims, obstacle_field(()), random)[:, 0] <= 0).all()


def test_a_floor_gives_the_same_verdicts_with_a_distant_tower():
    drone = sc.PointMass(speed=7, acceleration=7, climb_rate=6, climb_acceleration=5, jerk=60)
    value, random = solved(drone, sc.Vehicle(speed=8, turn_rate=0.5)), np.random.default_rng(0)
    drones = random.uniform([-6, -6, 0, -2, -2, -1], [6, 6, 0.3, 2, 2, 0], (150, 6))
    floor, tower = sc.HalfSpace([0, 0, 1], 0), sc.Ball([500, 0], 1)
    alone, both = (
        sc.certify(value, drones, [[-6, 0, 0, 0]], obstacles=shapes).verdict
        for shapes in ([floor], [floor, tower])
    )
    assert np.bincount(alone).min() > 10
    np.testing.assert_array_equal(alone, both)


def test_compiled_obstacles_are_the_shapes_they_came_from():
    random = np.random.default_rng(0)
    shapes = [shape for _ in range(4) for shape in random_obstacles(random, 4)]
    shapes += [sc.Ball([1, 2], 1, axes=[0, 2]), ~(sc.Ball([0, 0], 5) | sc.HalfSpace([1, 1, 1], -2))]
    points = random.uniform(-7, 7, (500, 3))
    for shape in shapes:
        assert obstacle_field(as_obstacles(shape)).distance(points) == pytest.approx(
            np.array(shape(points)), abs=1e-5
        )
    centres = random.uniform(-50, 50, (3000, 2))
    forest = obstacle_field(as_obstacles([sc.Ball(centre, 0.3) for centre in centres]))
    truth = np.linalg.norm(points[:, None, :2] - centres, axis=2).min(axis=1) - 0.3
    assert forest.distance(points, 1.0) == pytest.approx(np.minimum(truth, 1))


@pytest.mark.parametrize("seed", range(12))
def test_a_point_mass_flies_as_its_equations_say_and_stays_within_its_support(seed):
    random = np.random.default_rng(seed)
    model = random_model(random, sc.PointMass, 5).ideal
    state = as_states(random_rows(random, model, 1, 1), "agents", [model])[0]
    control = model.within_limits(random.normal(size=3) * 9)
    times, angles = np.linspace(0, 1, 9), np.linspace(0, 2 * np.pi, 24)
    flown = model.advance(state, control, times)
    # Euler's method, since an adaptive one stumbles where the thrust meets a limit.
    steps = [state]
    for _ in range(2000):
        steps.append(steps[-1] + np.array(model.rates(steps[-1], control)) / 2000)
    sliding = np.array(steps[::250])
    free = np.hypot(flown[:, 4], flown[:, 5]) < model.speed - 1e-9
    assert flown[free, :3] == pytest.approx(sliding[free, :3], abs=0.01)
    for path in (flown, sliding):
        progress = (path[:, :2] - state[:2]) @ [np.cos(angles), np.sin(angles)]
        assert (progress <= model.support(state, times[:, None], angles) + 0.04).all()
    stopped = model.fly(state, model.backup(state), 1e3)
    assert stopped[4:] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", [1, 2, 3, 5, 6, 7, 9, 10, 11, 13, 14, 15])
def test_no_proved_capture_has_an_escape(seed):
    random, game = np.random.default_rng(seed), random_scene(seed).game.ideal
    agents, pursuers = (
        as_states(random_rows(random, model, 300, 2.5), "rows", [model])
        for model in (game.evader, game.pursuer)
    )
    agents[:, 2] /= 3
    pursuers[:, 2] /= 3
    most = forced_clearance(game, agents, pursuers, None)
    least = Prover([game], pursuers[:, None]).search(agents, thorough=False).bound
    assert (most <= 0).any() and (least <= most).all()


@pytest.mark.parametrize("pursuer", [{"speed": 14, "acceleration": 25}, {"speed": 14, "turn_rate": 2}])
def test_the_optimal_pursuer_catches_those_proved_lost(pursuer):
    value, random = solved(pursuer=pursuer), np.random.default_rng(0)
    agents, hunter = (
        random.uniform(-1, 1, (600, 6)) * [5, 4, 0, 4, 4, 0] + [7, 0, 0, 0, 0, 0],
        [[0, 0, 0, 14, 0, 0]],
    )
    result = sc.certify(value, agents, hunter)
    lost = np.flatnonzero(result.verdict == Verdict.UNSAFE)[:40]
    claims = Claims.of(result, lost, as_states(hunter, "pursuers", [value.game.pursuer]))
    assert len(lost) == 40 and try_claims([value], claims, obstacle_field(()), random)[:, 0].max() <= 0


def test_a_wall_is_missed_only_with_room_to_brake():
    # From 4 m/s at 5 m/s², braking takes 1.6 m, and a delay of 0.1 s adds 0.4.
    wall, agents = [~sc.HalfSpace([1, 0], 0)], [[-gap, 0, 0, 4, 0, 0] for gap in (30, 2.05, 1.65, 1.55, 0.3)]
    far, clear, blocked = ("SAFE", "out_of_reach"), ("SAFE", "escape"), ("UNDETERMINED", "obstacle")
    assert called(solved(), agents, [], obstacles=wall) == [
        far,
        clear,
        clear,
        blocked,
        ("UNSAFE", "obstacle"),
    ]
    late = called(solved(DRONE | {"delay": 0.1}), agents, [], obstacles=wall)
    assert late[:3] == [far, clear, ("UNDETERMINED", "uncertainty")]


def test_time_to_act_is_the_time_until_the_last_chance_to_brake():
    gaps = np.array([1.0, 2, 3, 3.5, 5, 40])
    agents = np.column_stack([-gaps, np.zeros((6, 2)), np.full(6, 4), np.zeros((6, 2))])
    result = sc.certify(solved(horizon=2), agents, [], obstacles=~sc.HalfSpace([1, 0], 0), time_to_act=True)
    truth = np.clip((gaps - 1.6) / 4, 0, 2)
    assert (result.time_to_act <= truth).all() and result.time_to_act == pytest.approx(truth, abs=0.04)


def test_a_path_holds_the_controls_for_the_delay_and_is_nan_without_an_escape():
    value = solved(DRONE | {"delay": 0.5})
    agents = np.array([[0, 50, 5, 2, 0, 0], [0.5, 0, 0, 0, 0, 0], [-4, 0, 0, 3, 0, 0.0]])
    result = sc.certify(value, agents, np.zeros(6), holding=[0, 0, 2])
    agents[:] = 0
    path = result.path(np.linspace(0, 1, 101))
    assert path[0, 50] == pytest.approx([1, 50, 5.25]) and np.isnan(path[1]).all()
    assert (
        path[2, 50] == pytest.approx([-2.5, 0, 0.25])
        and np.hypot(*path[2].T[:2]).min() >= 1 + result.bound[2] > 1
    )
    assert result.path([0.5], agents=[2])[0, 0] == pytest.approx(path[2, 50])
    with pytest.raises(sc.InputError, match="proved from 0 to 1"):
        result.path([1.5])


def test_a_delay_turns_a_dodge_into_a_capture_and_errors_put_one_in_doubt():
    def verdict(gap, **flaws):
        game = sc.Game(**DUBINS.model_dump() | {"evader": DUBINS.evader.model_dump() | flaws})
        return called(sc.solve(game), [0, 0, 0, 0], [gap, 0.45, 0, np.pi])[0]

    assert verdict(2.0) == ("SAFE", "escape") and verdict(2.0, delay=0.9) == ("UNSAFE", "value")
    assert verdict(0.8) == ("UNSAFE", "value") and verdict(0.8, position_error=0.4)[0] == "UNDETERMINED"


def test_a_manoeuvre_is_given_only_where_its_five_numbers_are_the_whole_plan():
    plans = np.array([[1, 2, 3, 0.5, -1, 2, 3], [1, 2, 3, 0.5, -1, 2, 4.0]])
    records = sc.Certificate(*np.zeros((5, 2)), plan=plans).manoeuvre
    assert records[0].tolist() == (1, 0.5, -1, 3, 2) and np.isnan(records[1].tolist()).all()
    assert (sc.Certificate(*np.zeros((5, 2)), records).plan[0] == plans[0]).all()
    assert np.isnan(sc.certify(solved(), [3, 0, 0, 0, 0, 0], np.zeros(6)).manoeuvre["speed"]).all()


def test_whoever_breaks_a_limit_leaves_the_verdict_open():
    value, still = solved(pursuer=DRONE, capture_height=1), [12, 0, 0, 0, 0, 0]
    assert called(value, still, np.zeros(6)) == [("SAFE", "escape")]
    for agent, pursuer in (
        ([99, 0, 0, 11, 0, 0], np.zeros(6)),
        ([12, 0, 0, 0, 0, 4], np.zeros(6)),
        ([50, 0, 0, 0, 0, 0], [0, 0, 0, 60, 0, 0]),
    ):
        assert called(value, agent, pursuer) == [("UNDETERMINED", "over_limit")]
    assert called(solved(pursuer=FLIER), [3, 0, 0, 0, 0, 0], [0, 0, 0, -2, 0, 0]) == [
        ("UNDETERMINED", "over_limit")
    ]


def test_masked_entries_are_missing_and_rounded_positions_are_allowed_for():
    value, hidden = solved(), np.ma.masked_equal([[-9999.0] * 6], -9999)
    for pursuers in (hidden, list(hidden)):
        assert called(value, np.zeros(6), pursuers) == [("UNDETERMINED", "missing_data")]
    # In 32 bits this northing becomes 5,000,001.5, though the agent is within the capture radius.
    agent, post = np.array([0, 5_000_001.26, 0, 0, 0, 0]), np.array([0, 5_000_000.3, 0, 0, 0, 0])
    with pytest.warns(UserWarning, match="too few digits"):
        assert called(value, agent.astype("f4"), post)[0][0] == "UNDETERMINED"


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: sc.PointMass(**DRONE, delay=-1), "delay: should be greater than or equal to 0"),
        (
            lambda: sc.PointMass(speed=1, acceleration=1, climb_rate=1),
            "both climb_rate and climb_acceleration",
        ),
        (lambda: solved(DRONE | {"heading_error": 1}), "evader: unknown key 'heading_error'"),
        (lambda: sc.certify(solved(), np.zeros(4), []), "x, y, z, vx, vy, vz"),
        (lambda: sc.certify(solved(), np.zeros(6), [], obstacles=[sc.Ball([0] * 4, 1)]), "x, y and z"),
        (
            lambda: sc.certify(solved(), np.zeros(6), [], obstacles=[sc.Ball([0, 0], 1, axes=[2, 3])]),
            "x, y and z",
        ),
        (lambda: sc.certify(solved(), np.zeros(6), [], obstacles=[np.sin]), "give a Ball"),
        (
            lambda: sc.certify(solved(), np.zeros(6), [], obstacles=[sc.Ball([0, 0], 1)] * 10_001),
            "over 10,000",
        ),
        (lambda: sc.certify(solved(), np.zeros(6), [], holding=[4, 4, 0]), "breaks the evader's limits"),
        (lambda: sc.solve(solved().game, method="picard"), "two Vehicles"),
    ],
)
def test_nonsense_is_refused_with_its_cause(attempt, words):
    with pytest.raises(sc.InputError, match=words):
        attempt()


def test_a_value_function_keeps_its_errors_in_a_file_and_shares_its_table(tmp_path):
    flawed = sc.Game(**DUBINS.model_dump() | {"gust": 0.1})
    sc.solve(DUBINS)
    assert sc.solve(flawed).from_cache
    for value in (sc.solve(flawed), solved(DRONE | ERRORS, FLIER)):
        value.save(tmp_path / "value.npz")
        loaded = sc.ValueFunction.load(tmp_path / "value.npz")
        assert loaded.game == value.game and loaded([[1.2, 0.3, 3]]) == value([[1.2, 0.3, 3]])
