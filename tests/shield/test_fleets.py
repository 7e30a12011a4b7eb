"""Hostile pilots against bodies, jerk limits, the floor and lost links. An independent integrator watches."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st
from numba import njit

import swarmcert as sc
from swarmcert.certification.shield import Shield, Standing
from swarmcert.certification.shield.clearance import lowest
from swarmcert.vehicles.motion import pieces_from
from tests.shield.airspace import LOOKS, Airspace, at_rest, followed, game_with_a_body
from tests.shield.test_promise import KINDS, random_model

FLOOR, PILLAR, CLEARANCE, STEP = -0.5, 0.4, 0.1, 0.08
ROUND, TALL, FLAT = (0.4, 0.4), (0.3, 0.9), (0.7, 0.25)
DRONE = sc.PointMass(speed=1.5, acceleration=2, climb_rate=1, climb_acceleration=2, position_error=0.1)


def real_model(rng, kind):
    model = random_model(rng, kind, True, STEP)
    changes = {"radius": rng.choice([0, 0.15]), "position_error": rng.choice([0, 0.12])}
    if kind == "mass" and rng.random() < 0.7:
        changes["jerk"] = rng.uniform(8, 40)
    return model.model_copy(update=changes)


def hostile(rng, states, tactic):
    """Ram the nearest teammate or the pillar, circle tightly round either, dive along the floor, or flail."""
    places = states[:, :3]
    nearest = (np.linalg.norm(places[:, None] - places, axis=-1) + 1e9 * np.eye(len(places))).argmin(axis=1)
    mate, pillar = places[nearest] - places, places * [-1, -1, 0]
    circling = [inward + 1.5 * np.cross(inward, [0, 0, 1]) for inward in (mate, pillar)]
    aims = [mate, pillar, *circling, pillar - [0, 0, 9], rng.normal(size=places.shape)]
    return 1e3 * np.array(aims)[tactic, np.arange(len(places))]


def sortie(seed, kinds, separation, steps=70, count=10):
    """Fly a hostile fleet, some of whose links drop, and check every promise. Gives the share guaranteed."""
    rng = np.random.default_rng(seed)
    models = [real_model(rng, kind) for kind in rng.choice(kinds, count)]
    angles, speeds = np.arange(count) * 2 * np.pi / count, np.array([model.min_speed for model in models])
    heights = FLOOR + rng.choice([0, 1, 1], count) * rng.uniform(0, 2, count) + (speeds > 0)
    course = np.c_[np.cos(angles), np.sin(angles)]
    air = Airspace(models, np.c_[2.2 * course, heights, angles, speeds[:, None] * course, 0 * speeds], STEP)
    options = {"clearance": CLEARANCE, "floor": FLOOR, "on_loss": "backup"}
    shield = Shield(models, separation, STEP, [sc.Ball([0, 0], PILLAR)], **options)
    jerks = np.array([getattr(model, "jerk", None) or np.inf for model in models])
    tactic, hold = rng.integers(6, size=count), rng.random(count) < 0.7
    lost, promised, shares = np.zeros(count, int), np.zeros(count, bool), []
    backups, before = np.zeros((count, 21 * LOOKS, 3)), np.zeros((count, 3))
    for _ in range(steps):
        tactic = np.where(rng.random(count) < 0.04, rng.integers(6, size=count), tactic)
        drops = (lost == 0) & promised & (rng.random(count) < 0.02)
        lost = np.where(drops, rng.integers(2, 20, count), np.maximum(lost - 1, 0))
        measured, noise = air.states.copy(), rng.normal(size=(count, 3))
        measured[:, :3] += noise * (air.errors * promised / np.linalg.norm(noise, axis=1))[:, None]
        measured[lost > 0, rng.choice([0, 3]) :] = np.nan
        step = shield.step(measured, hostile(rng, air.states, tactic), hold=hold)
        assert (step.guaranteed | (lost > 0))[promised].all(), "a guarantee for all time was taken back"
        promised |= step.guaranteed
        # One that is lost flies the last backup that reached it, and so must the commands that do not.
        backups = np.roll(backups, -LOOKS, axis=1)
        backups[lost == 0] = step.backup(np.arange(1, 21 * LOOKS + 1) * STEP / LOOKS)[lost == 0]
        seen = air.fly(step.controls)
        np.testing.assert_allclose(backups[:, :LOOKS], seen[..., :3].swapaxes(0, 1), atol=1e-6)
        off_pillar = np.hypot(seen[..., 0], seen[..., 1]).min(axis=0) - PILLAR - air.errors - air.radii
        assert (off_pillar >= CLEARANCE)[promised].all() and (air.gaps(seen, *separation) >= 0)[
            promised
        ].all()
        assert (air.excess(seen, step.controls) < 1e-7)[promised].all()
        assert (np.linalg.norm(step.acceleration - before, axis=1) <= jerks * STEP).all()
        # Below its cushion, its speed falls as the root of its height.
        share = np.hypot(seen[..., 4], seen[..., 5]) / [model.max_speed for model in models]
        spare = seen[..., 2] - share**2 * (CLEARANCE + air.radii + air.errors)
        assert (spare.min(axis=0) >= FLOOR - 1e-7)[promised].all()
        before = step.acceleration
        shares.append(promised.mean())
    return np.mean(shares)


@pytest.mark.parametrize("separation", [ROUND, TALL, FLAT])
def test_a_pair_at_rest_is_guaranteed_just_outside_the_ellipsoid_and_never_inside(separation):
    rng, big = (
        np.random.default_rng(0),
        DRONE.model_copy(update={"radius": 0.2, "speed": 0.1, "climb_rate": 0.1}),
    )
    ways = rng.normal(size=(600, 3)) * [1, 1, 2]
    offsets = ways / np.linalg.norm(ways, axis=1, keepdims=True) * rng.uniform(0.4, 2.2, (600, 1))
    firsts = np.c_[10 * np.arange(600), np.zeros(600), rng.uniform(0, 5, 600)]
    fleet = [big, big.model_copy(update={"radius": 0.05})]
    states = at_rest(*np.stack([firsts, firsts + offsets], axis=1).reshape(-1, 3))
    sure = Shield(fleet * 600, separation, STEP).step(states, np.zeros((1200, 3))).guaranteed[::2]
    air = Airspace(fleet, np.zeros((2, 7)), STEP)
    gaps = np.array([air.gaps(np.array([[0 * offset, offset]]), *separation)[0] for offset in offsets])
    assert (gaps < 0).sum() > 50 and not sure[gaps < 0].any() and sure[gaps > 0.12].all()


@pytest.mark.parametrize(("place", "radius"), [([0.9, 0, 0], 0.5), ([0, 0, 1.2], 0.0)])
def test_the_body_and_the_downwash_of_a_lost_agent_endanger_others(place, radius):
    slow = DRONE.model_copy(update={"speed": 0.5, "climb_rate": 0.5, "position_error": 0.0})
    shield, states = (
        Shield([slow.model_copy(update={"radius": radius}), slow], TALL, 0.1),
        at_rest([0], place),
    )
    assert shield.step(states, np.zeros((2, 3))).guaranteed.all()
    states[0] = np.nan
    standings = [shield.step(states, np.zeros((2, 3)), hold=[True, True]).standing[1] for _ in range(6)]
    # The gap is 0.1 across or 0.3 upward, and it may close at 0.5.
    assert standings[1 if radius else 5] == Standing.ENDANGERED


@pytest.mark.parametrize("on_loss", ["anywhere", "backup"])
@pytest.mark.parametrize("seen_first", [False, True])
def test_a_position_without_a_velocity_is_kept_clear_of(on_loss, seen_first):
    shield, states = Shield(DRONE, 0.24, 0.05, on_loss=on_loss), at_rest([-3], [0, 2])
    if seen_first:
        shield.step(states, np.zeros((2, 3)))
    for _ in range(80):
        step = shield.step([states[0], [0, 0, 0, *[np.nan] * 3]], [[9, 0, 0]] * 2, hold=[True, False])
        states = followed(step)
        assert states[0, 0] < -0.44 and step.standing[1] == Standing.LOST
    # It is not where its backup would be, so it is trusted no longer.
    assert states[0, 0] > -0.45 and step.standing[0] == Standing.ENDANGERED


def test_one_that_strayed_before_its_link_dropped_is_not_trusted():
    shield, still = Shield(DRONE, 0.24, 0.1, on_loss="backup"), np.zeros((2, 3))
    shield.step(at_rest([0], [3]), still)
    shield.step(at_rest([0.5], [3]), still)
    steps = [shield.step(at_rest([np.nan], [3]), still, hold=[True, True]) for _ in range(15)]
    assert steps[0].guaranteed[1] and not steps[-1].guaranteed[1]


def test_an_agent_whose_velocity_comes_late_starts_from_it():
    shield = Shield(DRONE, 0.24, 0.05)
    shield.step([[0, 0, 0, *[np.nan] * 3]], [[1, 0, 0]])
    step = shield.step([[0.05, 0, 0, 1, 0, 0]], [[1, 0, 0]])
    assert step.standing == Standing.JOINED and np.allclose(followed(step), [0.1, 0, 0, 1, 0, 0])


def test_a_strayer_starts_again_from_where_it_is_and_its_commands_stay_smooth():
    model = DRONE.model_copy(update={"jerk": 10.0, "delay": 0.025})
    shield, air, sent = Shield(model, 0.24, 0.05), Airspace([model], np.zeros((1, 7)), 0.05), []
    for count in range(30):
        air.states[0] += np.array([0.5, 0, 0, 0, 0, 0.3, 0]) * (count == 8)
        step = shield.step(air.states, [[0.5 * (-1) ** (count // 7), 0, 0]])
        np.testing.assert_allclose(step.backup([0.05])[0], air.fly(step.controls)[-1, :, :3], atol=1e-12)
        assert step.standing == (Standing.STRAYED if count == 8 else Standing.GUARANTEED)
        sent.append(step.acceleration[0])
    assert 3 < np.linalg.norm(np.diff(sent, axis=0), axis=1).max() / 0.05 <= 10


def test_one_that_cannot_stop_above_the_floor_is_not_guaranteed():
    # From 1 downward it needs 0.25.
    states = [[0, 0, 0.26, 0, 0, -1], [5, 0, 0.24, 0, 0, -1], [10, 0, 0, 1, 0, 0], [15, 0, -0.2, 0, 0, 0]]
    step = Shield(DRONE, 0.24, 0.05, floor=0).step(states, np.zeros((4, 3)))
    assert step.guaranteed.tolist() == [True, False, False, False]


@pytest.mark.parametrize("who", ["evader", "pursuer"])
def test_an_escape_allows_for_bodies(who):
    game = game_with_a_body(who)
    shield = Shield(game.evader, 0.1, 0.1, game=game)
    step = shield.step(at_rest([1.9], [-2.1]), np.zeros((2, 3)), at_rest([0]))
    assert step.has_escape.tolist() == [False, True]


def test_one_that_drops_through_a_downwash_or_hovers_far_up_it_is_not_guaranteed():
    model = sc.PointMass(speed=4, acceleration=2, climb_rate=4, climb_acceleration=2)
    # It needs 4 to stop, and so comes to rest clear of the other, on its far side.
    states = [[0, 0, 0, 0, 0, 0], [0, 0, 2.9, 0, 0, -4]]
    assert not Shield(model, TALL, STEP).step(states, np.zeros((2, 3)), hold=[True] * 2).guaranteed.any()
    column = at_rest(*np.outer(np.arange(40), [0, 0, 5]))
    assert not Shield(DRONE, (0.3, 6), STEP).step(column, np.zeros((40, 3))).guaranteed.any()


def test_the_allowance_for_smoothing_is_no_room_to_stray_in():
    shield = Shield(DRONE.model_copy(update={"jerk": 5.0}), 0.24, 0.05)
    shield.step(at_rest([0]), [[0, 0, 0]])
    # It will be 0.14 off within the step, where its error is 0.1.
    assert shield.step([[0.09, 0, 0, 1, 0, 0]], [[0, 0, 0]]).standing == Standing.STRAYED


def test_the_lowest_point_of_a_piece_is_never_overstated():
    rng, times, bound = np.random.default_rng(0), np.linspace(0, 0.5, 60), njit(lambda *given: lowest(*given))
    for model in (
        sc.PointMass(speed=9, acceleration=9),
        sc.Unicycle(speed=(0, 9), turn_rate=1, acceleration=9),
    ):
        states, commands = rng.uniform(-1, 1, (100, 7)), rng.uniform([-2, -2, 0], 3, (100, 3))
        air = Airspace([model] * 100, states, 0.5)
        ramps = np.abs(commands[:, 2] - np.hypot(states[:, 4], states[:, 5])) / air.ramps
        flown = np.array(
            [
                air.moved(
                    air.moved(air.states, commands, np.minimum(ramps, t)), commands, np.maximum(t - ramps, 0)
                )
                for t in times
            ]
        )
        least = (flown[..., 2] - 0.3 * (flown[..., 4] ** 2 + flown[..., 5] ** 2)).min(axis=0)
        paths = pieces_from(model.drive, states, commands).repeat(2).reshape(-1, 2)
        paths["start"][:, 1], paths["z"][:, 1] = 0.5, 99
        assert all(bound(path, 0, 1, 0.3) <= true + 1e-9 for path, true in zip(paths, least, strict=True))


def passing(separation, model, seed, pairs=150):
    """One of each pair comes at the other. Their least distances in separations, and who is guaranteed."""
    rng = np.random.default_rng(seed)
    ways, moving = rng.normal(size=(2, pairs, 3))
    ways *= (
        rng.uniform(1, 2, (pairs, 1)) / np.linalg.norm(ways / np.repeat(separation, [2, 1]), axis=1)[:, None]
    )
    moving = 1.7 * moving / np.linalg.norm(moving, axis=1)[:, None] - ways
    firsts = np.outer(np.arange(pairs), [30, 0, 0])
    states = np.r_[at_rest(*firsts), np.c_[firsts + ways, moving]]
    step = Shield(model, separation, STEP).step(
        states, np.zeros((2 * pairs, 3)), hold=np.ones(2 * pairs, bool)
    )
    flown = step.backup(np.linspace(0, 2.5, 120))
    offsets = (flown[pairs:] - flown[:pairs]) / np.repeat(separation, [2, 1])
    return np.linalg.norm(offsets, axis=2).min(axis=1), step.guaranteed[:pairs]


@pytest.mark.parametrize("separation", [TALL, FLAT])
def test_one_that_brakes_past_another_is_guaranteed_just_if_it_misses(separation):
    model = sc.PointMass(speed=4, acceleration=2, climb_rate=4, climb_acceleration=2)
    least, sure = passing(separation, model, 0)
    assert 20 < sure.sum() < 130 and not sure[least < 1].any() and sure[least > 1.05].all()


@pytest.mark.parametrize("separation", [ROUND, TALL, FLAT])
def test_multirotors_are_guaranteed_throughout(separation):
    assert sortie(0, ["mass"], separation) > 0.7


@settings(max_examples=6, phases=[Phase.explicit, Phase.generate])
@given(
    seed=st.integers(0, 2**32),
    kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=3, unique=True),
    separation=st.sampled_from([ROUND, TALL, FLAT]),
)
@example(1, ["robot", "mass"], TALL)
def test_no_promise_to_a_real_fleet_is_broken(seed, kinds, separation):
    sortie(seed, kinds, separation)
