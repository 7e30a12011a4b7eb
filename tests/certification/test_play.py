"""Verdicts in play: the audit, the safety filter and the optimal pursuer."""

from dataclasses import replace

import numpy as np
import pytest

import swarmcert as sc
from swarmcert.certification import stream
from swarmcert.certification.audit.playout import Chase, Schedule, play
from swarmcert.proofs.obstacles import obstacle_field
from tests.references import DUBINS

CAR = {"speed": 1.0, "turn_rate": 1.0, "climb_rate": 0.0}


def crossing(
    out, *, safety_filter=False, guidance="proportional", count=150, duration=1.0, start=4.0, proved_only=True
):
    """Cars that head every way, and a pursuer that drives in among them."""
    poses = np.random.default_rng(1).uniform(-1, 1, (count, 4)) * [2.5, 2.5, 0, np.pi] * (count > 1)
    flock = {"count": count, "poses": poses.tolist(), "model": "straight", "safety_filter": safety_filter}
    pursuer = {"position": [start, 0.2, 0], "heading": np.pi, "tactic": "direct", "guidance": guidance}
    scenario = sc.Scenario(
        name="crossing",
        duration=duration,
        capture_radius=0.5,
        certify={"proved_only": proved_only},
        flocks=[CAR | flock],
        pursuers=[CAR | pursuer | {"break_off": False}],
    )
    return sc.run(scenario, out=out, render=False)


def played(game, agent, pursuer, command, pursuers_command):
    agents, pursuers = (
        np.pad(np.array([row], float), ((0, 0), (0, 7 - len(row)))) for row in (agent, pursuer)
    )
    zero, still = np.array([0]), np.zeros((1, 3))
    chase = Chase([game], obstacle_field(()), agents, pursuers, zero, zero, still + np.nan, (still, still))
    schedule = Schedule(np.tile(np.array(command, float), (1, 3, 1)), np.array([[0, np.inf]]))
    return play(chase, lambda _: schedule, lambda _: np.array([pursuers_command], float))[0, 0]


def test_the_audits_integrator_follows_a_circle_within_the_limits():
    # A car that asks for far too much circles at radius 1, and passes 1 from a pursuer that cannot move.
    game = sc.Game(**DUBINS.model_dump() | {"pursuer": {"speed": 0, "turn_rate": 0}, "horizon": 4})
    assert played(game, [0, 0, 0, 0], [0, 3, 0, 0], [50, 0, 50], [1, 1, 1]) == pytest.approx(0.5, abs=1e-3)


def test_the_audits_integrator_holds_a_point_mass_to_its_limits():
    # It takes 0.5 s and 0.5 m to reach 2 m/s, and so covers 1.5 m.
    game = sc.Game(
        **DUBINS.model_dump()
        | {"pursuer": {"speed": 2, "acceleration": 4}, "evader": {"speed": 0, "turn_rate": 0}}
    )
    assert played(game, [0, 0, 0, 0], [-3, 0, 0, 0], [0, 0, 0], [99, 0, 0]) == pytest.approx(1.0, abs=1e-3)


def test_an_agent_that_starts_just_inside_the_disc_is_caught_though_it_leaves_at_once():
    clearance = played(DUBINS, [0, 0, 0, 0], [-0.499999, 0, 0, np.pi], [0, 0, 1], [0, 0, 0])
    assert clearance == pytest.approx(-1e-6, rel=1e-3)


def test_an_audit_catches_no_safe_agent_until_the_rule_is_broken(tmp_path):
    run = crossing(tmp_path / "run", start=1.0)
    report = sc.audit(run, samples=1500)
    assert report.safe > 500 and report.unsafe > 50 and report.safe + report.unsafe == 1500
    assert not report.caught and not report.escaped and 0 < report.closest < 0.05
    assert report.violation_bound == pytest.approx(1 - 0.05 ** (1 / report.safe))
    broken = sc.audit(run, samples=1500, margin=-0.2)
    assert broken.violations > 20 and "optimal" in {finding.opponent for finding in broken.caught}


def test_an_audit_finds_a_run_that_was_certified_with_a_broken_margin(tmp_path, monkeypatch):
    honest = stream.solve_game
    with monkeypatch.context() as patch:
        patch.setattr(
            stream,
            "solve_game",
            lambda *game: replace(honest(*game), safe_margin=-0.2, unsafe_margin=1, local_margin=1),
        )
        run = crossing(tmp_path / "run", start=1.0, proved_only=False)
    assert sc.audit(run, samples=1500).violations > 20


def test_the_filter_saves_a_car_that_is_caught_without_it(tmp_path):
    def caught(name, **options):
        run = crossing(tmp_path / name, count=1, duration=4.0, guidance="optimal", **options)
        return bool(run.frame(len(run) - 1).removed[0])

    assert caught("plain")
    assert not caught("filtered", safety_filter=True)


def test_the_filter_leaves_a_car_alone_while_it_has_room(tmp_path):
    run = crossing(tmp_path / "run", count=1, safety_filter=True, start=-2.4)
    assert run.certificate(0).basis[0] == "escape"
    np.testing.assert_allclose(run.frame(len(run) - 1).poses(), [[1, 0, 0, 0]], atol=1e-5)


def test_agents_that_steer_by_the_value_function_keep_their_proved_clearance():
    # The table alone loses a third of these to plain pursuit.
    game = sc.Game(
        evader={"speed": 2, "turn_rate": 6}, pursuer={"speed": 5, "turn_rate": 6}, capture_radius=1, horizon=2
    )
    value, step = sc.solve(game, resolution=0.5), 0.02
    poses = np.random.default_rng(0).uniform(-1, 1, (4000, 4)) * [9, 9, 0, np.pi]
    result = sc.certify(value, poses, [0, 0, 0, 0])
    poses = poses[(result.verdict == sc.Verdict.SAFE) & (result.value < 0.5)][:30]
    agent, heading, pursuer, course, least = (
        poses[:, :2] @ [1, 1j],
        poses[:, 3],
        np.zeros(30, complex),
        np.zeros(30),
        np.inf,
    )
    for count in range(100):
        seen = (pursuer - agent) * np.exp(-1j * heading)
        turn = value.control(
            np.c_[seen.real, seen.imag, course - heading], horizon=2 - count * step
        ).evader.turn_rate
        swerve = np.clip(np.angle((agent - pursuer) * np.exp(-1j * course)) / step, -6, 6)
        agent = agent + 2 * step * np.exp(1j * (heading + turn * step / 2))
        pursuer = pursuer + 5 * step * np.exp(1j * (course + swerve * step / 2))
        heading, course, least = (
            heading + turn * step,
            course + swerve * step,
            min(least, abs(agent - pursuer).min()),
        )
    assert least > 1


def test_frames_certified_together_or_apart_get_the_same_verdicts():
    hunter = {"position": [-6, 0, 60], "tactic": "direct"}
    flocks = [{"name": name, "count": count} for name, count in (("few", 3), ("more", 9))]
    scenario = sc.Scenario(duration=0.5, flocks=flocks, pursuers=[hunter])
    frames = list(sc.Simulator(scenario))
    frames[4] = replace(frames[4], pursuer_position=np.full((1, 3), np.nan))
    one, other = (
        stream.FrameCertifier(scenario.roster(), sc.solver.SolverSettings(resolution=0.25)) for _ in range(2)
    )
    for apart, together in zip(map(one, frames), other.batch(frames), strict=True):
        for name in ("verdict", "basis_code", "value", "bound", "plan"):
            np.testing.assert_array_equal(getattr(apart, name), getattr(together, name))
        np.testing.assert_array_equal(apart.path([0.5]), together.path([0.5]))


def test_flocks_and_pursuers_that_share_a_call_get_the_verdicts_that_they_get_alone():
    place = {"count": 40, "position": [0, 0, 60]}
    flocks = [
        place | {"name": name, "delay": delay} for name, delay in (("a", 0.05), ("b", 0.2), ("c", 0.05))
    ]
    hunters = [
        {"name": f"{y}", "position": [18, y, 60], "heading": np.pi, "position_error": error}
        for y, error in ((-3, 0), (0, 0.5), (3, 0))
    ]
    scenario = sc.Scenario(duration=0.1, flocks=flocks, pursuers=hunters)
    roster, frame = scenario.roster(), next(iter(sc.Simulator(scenario)))
    certifier = stream.FrameCertifier(roster, sc.solver.SolverSettings(resolution=0.25))
    together, pursuers = certifier(frame), frame.pursuer_poses()
    assert len(set(together.verdict)) > 1 and len(set(together.threat)) > 1
    for flock, flight in enumerate(together.flights):
        values, own = certifier.values[flock], roster.members(flock)
        # Copies, which are not known to be alike.
        alone = sc.certify(
            [replace(value, game=value.game.model_copy()) for value in values],
            frame.poses(own),
            pursuers,
            holding=flight.holding,
        )
        for name in ("verdict", "basis_code", "value", "threat", "bound", "plan"):
            np.testing.assert_array_equal(getattr(alone, name), getattr(together, name)[own])
    with pytest.raises(sc.InputError, match=r"shapes .*\(119, 3\)"):
        certifier(replace(frame, position=frame.position[1:]))
