import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import swarmcert as sc
from swarmcert import Verdict
from swarmcert.core import threads
from tests.references import DUBINS, GAMES, Bracket, agents_at, brute_force, peer_solver

ORIGIN = np.zeros((1, 4))
HEAD_ON = [0.9, 0, 0, np.pi]
NEAR_MISS = [1.5, 1.0, 0, np.pi]
FAR = [30, 0, 0, np.pi]
LOST = [np.nan] * 4
scenes = given(st.integers(0, 2**32), st.integers(1, 14))


def judge(pursuers, agent=ORIGIN, game=DUBINS, **options):
    result = sc.certify(sc.solve(game), agent, pursuers, **options)
    return Verdict(result.verdict[0]).name, result.basis[0]


def random_scene(seed, count):
    random = np.random.default_rng(seed)
    return (random.uniform(-1, 1, (rows, 4)) * [4, 4, 1, 9] for rows in (300, count))


@pytest.mark.parametrize(
    ("pursuers", "options", "expected"),
    [
        ([], {}, ("SAFE", "out_of_reach")),
        ([FAR], {}, ("SAFE", "out_of_reach")),
        ([[0, 0, 0, 0]], {}, ("UNSAFE", "value")),
        ([HEAD_ON, FAR], {}, ("UNSAFE", "value")),
        ([NEAR_MISS, FAR], {"proved_only": False}, ("SAFE", "value")),
        ([NEAR_MISS], {}, ("SAFE", "escape")),
        ([NEAR_MISS, [-1.5, 0, 0, 0]], {}, ("SAFE", "escape")),
        ([NEAR_MISS, LOST], {}, ("UNDETERMINED", "missing_data")),
        ([[1.5, 1.0, 0, np.nan]], {}, ("SAFE", "escape")),
        ([[0.9, 0, 0, np.nan]], {}, ("UNDETERMINED", "unknown_heading")),
        ([[30, 0, 0, np.nan]], {}, ("SAFE", "out_of_reach")),
        ([HEAD_ON, LOST], {}, ("UNSAFE", "value")),
        ([LOST], {"last_seen": ([FAR], [27.0])}, ("SAFE", "out_of_reach")),
        ([LOST], {"last_seen": ([FAR], [28.0])}, ("UNDETERMINED", "missing_data")),
    ],
)
def test_each_row_of_the_table(pursuers, options, expected):
    assert judge(pursuers, **options) == expected


def test_an_agent_with_missing_data_is_undetermined():
    assert judge([FAR], agent=[LOST]) == judge([], agent=[LOST]) == ("UNDETERMINED", "missing_data")
    assert judge([NEAR_MISS], agent=[[0, 0, 0, np.nan]]) == ("UNDETERMINED", "unknown_heading")


def test_threads_change_no_proof(monkeypatch):
    agents, pursuers = random_scene(0, 12)
    monkeypatch.setattr(threads, "BIRDS_WORTH_A_THREAD", 10)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", count)
        found.append(sc.certify(sc.solve(DUBINS), agents, pursuers))
    assert set(found[0].verdict) == set(Verdict)
    for name in ("verdict", "bound", "plan"):
        np.testing.assert_array_equal(*(getattr(each, name) for each in found))


def test_no_agents_give_no_verdicts():
    assert len(sc.certify(sc.solve(DUBINS), [], [FAR]).verdict) == 0


def test_a_pincer_is_not_safe_though_each_jaw_can_be_dodged():
    scenario = sc.load_scenario("pincer")
    (game,) = set(scenario.roster().games[0])
    jaws = [[*each.position, each.heading] for each in scenario.pursuers]
    assert [judge([jaw], game=game, proved_only=True) for jaw in jaws] == [("SAFE", "escape")] * 2
    assert judge(jaws, game=game) == ("UNDETERMINED", "several_pursuers")


def test_each_pursuer_is_judged_by_its_own_game():
    wide = sc.Game(**DUBINS.model_dump() | {"capture_radius": 0.501})
    values, pursuers = [sc.solve(DUBINS), sc.solve(wide)], [[-0.5005, 0, 0, np.pi], FAR]
    assert sc.certify(values, ORIGIN, pursuers).verdict[0] != Verdict.UNSAFE
    result = sc.certify(values, ORIGIN, pursuers[::-1])
    assert (result.verdict[0], result.threat[0]) == (Verdict.UNSAFE, 1)


def test_a_falcon_far_overhead_threatens_nobody():
    evader, pursuer = ({"speed": 1, "turn_rate": 1, "climb_rate": climb} for climb in (0.5, 1.5))
    game = sc.Game(evader=evader, pursuer=pursuer, capture_radius=0.5, horizon=1, capture_height=0.2)
    found = [judge([[0.1, 0, height, 0]], game=game) for height in (0.1, 0.7, 1.5, 2.3)]
    assert found == [("UNSAFE", "value"), ("UNSAFE", "value"), ("SAFE", "escape"), ("SAFE", "out_of_reach")]
    assert sc.solve(game).margin < 0.3 * game.capture_radius
    diving = sc.certify(sc.solve(game), ORIGIN, [0.1, 0, 1.5, 0], proved_only=True)
    assert diving.manoeuvre["climb_rate"][0] == -0.5


@scenes
def test_adding_a_pursuer_never_turns_a_verdict_safe(seed, count):
    agents, pursuers = random_scene(seed, count + 1)
    fewer, more = (sc.certify(sc.solve(DUBINS), agents, some).verdict for some in (pursuers[1:], pursuers))
    assert (fewer[more == Verdict.SAFE] == Verdict.SAFE).all()
    assert (more[fewer == Verdict.UNSAFE] == Verdict.UNSAFE).all()


@scenes
def test_moving_and_turning_the_scene_changes_no_verdict(seed, count):
    scene, turn = list(random_scene(seed, count)), seed % 7 - 3.3

    def moved(poses):
        place = (poses[:, 0] + 1j * poses[:, 1]) * np.exp(1j * turn) + 4e5 + 5e6j
        return np.column_stack([place.real, place.imag, poses[:, 2] + 70, poses[:, 3] + turn])

    here, there = (sc.certify(sc.solve(DUBINS), *poses) for poses in (scene, map(moved, scene)))
    assert np.array_equal(here.verdict, there.verdict) and np.array_equal(here.basis, there.basis)


@scenes
def test_proofs_never_contradict_the_table(seed, count):
    value = sc.solve(DUBINS)
    result = sc.certify(value, *random_scene(seed, count), tighten=True)
    near = result.value < DUBINS.capture_radius
    assert (result.bound[near] <= result.value[near] + value.unsafe_margin).all()
    assert (result.bound[result.verdict == Verdict.UNSAFE] <= 0).all()


@pytest.mark.parametrize(
    ("name", "window", "nodes"),
    [("dubins", ((-1.5, -2), (3, 2)), (33, 29, 24)), ("falcon", ((-14, -20), (32, 20)), (47, 41, 24))],
)
def test_no_verdict_is_false(name, window, nodes):
    game, random = GAMES[name], np.random.default_rng(0)
    states = random.uniform([*window[0], -np.pi], [*window[1], np.pi], (40_000, 3))
    result, radius = sc.certify(sc.solve(game), agents_at(states), ORIGIN), game.capture_radius
    safe, unsafe = result.verdict == Verdict.SAFE, result.verdict == Verdict.UNSAFE
    # A coarse grid misses thin parts of the unsafe set, so it can refute only a SAFE.
    lost = peer_solver(game, window, nodes, "high")()(states) < -0.1 * radius
    assert lost.sum() > 100 and not safe[lost].any() and unsafe[lost].mean() > 0.8
    narrowest = np.argsort(abs(result.value))
    narrowest = narrowest[np.hypot(*states[narrowest, :2].T) > radius]
    escapes, captures = (
        brute_force(game, states[narrowest[rows[narrowest]][:300]]) for rows in (safe, unsafe)
    )
    assert escapes.min() > -0.02 * radius and captures.max() < 0


@pytest.mark.parametrize(("name", "tolerance"), [("dubins", 0.02), ("falcon", 0.1)])
def test_no_reference_state_gets_a_false_verdict(shared_data, name, tolerance):
    truth, radius = Bracket.load(shared_data / "reference" / f"{name}.npz"), GAMES[name].capture_radius
    verdict = sc.certify(sc.solve(GAMES[name]), agents_at(truth.states), ORIGIN).verdict
    assert not (verdict[truth.upper < -tolerance] == Verdict.SAFE).any()
    assert not (verdict[truth.lower > 0] == Verdict.UNSAFE).any()
    clear = (truth.lower > 0.1 * radius) | (truth.upper < -0.35 * radius)
    assert (verdict[clear] == Verdict.UNDETERMINED).mean() <= 0.01


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (lambda value: (value, np.zeros((2, 3)), [FAR]), r"agents has shape \(2, 3\).*x, y, z, heading"),
        (lambda value: (value, ORIGIN, [[np.inf, 0, 0, 0]]), "pursuers, row 0: x is inf"),
        (lambda value: (value.game, ORIGIN, [FAR]), r"give solve\(game\)"),
        (lambda value: ([value], ORIGIN, [FAR, FAR]), "1 value functions for 2 pursuers"),
    ],
)
def test_mistakes_name_their_cause(arguments, words):
    with pytest.raises(sc.InputError, match=words):
        sc.certify(*arguments(sc.solve(DUBINS)))


def test_tighten_names_no_threat_that_is_out_of_reach():
    result = sc.certify(sc.solve(DUBINS), ORIGIN, [FAR], tighten=True)
    assert result.threat[0] == -1 and result.bound[0] <= result.value[0] + 0.1 < 30


def test_the_optimal_pursuer_closes_the_gap_in_height():
    evader, pursuer = ({"speed": 1, "turn_rate": 1, "climb_rate": climb} for climb in (0.5, 1.5))
    game = sc.Game(evader=evader, pursuer=pursuer, capture_radius=0.5, horizon=1, capture_height=0.2)
    best = sc.solve(game).control([[1, 0, np.pi]] * 2, above=[0.5, -0.5])
    assert best.pursuer.climb_rate.tolist() == [-1.5, 1.5] and best.evader.climb_rate.tolist() == [-0.5, 0.5]


def test_a_capture_between_two_stages_is_found_and_has_no_escape():
    evader, pursuer = ({"speed": 3, "turn_rate": 1, "climb_rate": climb} for climb in (0.5, 1.5))
    value = sc.solve(
        sc.Game(evader=evader, pursuer=pursuer, capture_radius=0.5, horizon=1, capture_height=0.2)
    )
    # Head on, they meet after 0.27 s. The window opens at 0.22 s, and the next stage is at 0.4 s.
    assert (
        value.times[1:3].tolist() == [0.2, 0.4]
        and judge([[1.6, 0, 0.42, np.pi]], game=value.game)[0] == "UNSAFE"
    )
    agents = np.random.default_rng(0).uniform(-1, 1, (3000, 4)) * [3, 2, 0.9, np.pi]
    lost = value.lost(*value.relative(agents, ORIGIN), 1.0, *np.zeros((2, 3000)))
    assert lost.sum() > 50 and not (sc.certify(value, agents[lost], ORIGIN, tighten=True).bound > 0).any()
