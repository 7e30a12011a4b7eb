"""Reading plans, refusing damaged ones, repairing them in their own formats, and showing them."""

import json
import zipfile

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import swarmcert as sc
from swarmcert.cli import app
from swarmcert.plans import sources
from tests.plans.made_up import (
    distances,
    head_on,
    keyframes_at,
    polynomials_at,
    save_polynomials,
    save_show,
    save_zip,
)

DRONE = sc.PointMass(
    speed=3, acceleration=3, climb_rate=1, climb_acceleration=2, jerk=20, position_error=0.05
)
TIMES = np.linspace(0, 8, 4001)
LINE = [[0, [-8, 0, 5], []], [8, [8, 0, 5], []]]


def swap(folder, leg=""):
    """Two drones that meet head on at 2 s, and a third that is far off."""
    for drone, (start, end) in enumerate(head_on(2).swapaxes(0, 1)):
        save_polynomials(folder / f"pp{drone}{leg}.csv", [0, 4], [start, end])
    return folder


def lit_tables(plan):
    rows = (
        [f"{100 * n},{x:.4f},{y:.4f},{z:.4f},255,{n},007\n" for n, (x, y, z) in enumerate(own)]
        for own in plan.swapaxes(0, 1)
    )
    return {
        f"Drone {n}.csv": "Time [msec],x [m],y [m],z [m],Red,Green,Blue\n" + "".join(own)
        for n, own in enumerate(rows, 1)
    }


def test_legs_follow_one_another_once_all_have_ended_the_last(tmp_path):
    save_polynomials(tmp_path / "a/1.csv", [0, 1], [[0, 0, 0], [-1, 0, 1]])
    save_polynomials(tmp_path / "b/1.csv", [0, 3], [[5, 0, 0], [1, 0, 1]])
    save_polynomials(tmp_path / "a/10.csv", [0, 2], [[-1, 0, 1], [1, 0, 1]])
    with pytest.raises(sc.InputError, match="b has 1 leg"):
        sc.check(tmp_path, 0.2)
    save_polynomials(tmp_path / "b/10.csv", [0, 2], [[1, 0, 1], [-1, 0, 1]])
    found = sc.check(tmp_path, 0.2)
    assert (found.agents, found.conflicts.time.tolist()) == (["a", "b"], [pytest.approx(4, abs=1e-4)])


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda lines: lines[:1], "a row for each piece"),
        (lambda lines: [], "needs the header"),
        (lambda lines: [*lines[:-1], lines[-1][:80]], "piece 3"),
        (lambda lines: [*lines[:-1], "-" + lines[-1]], "duration above 0"),
        (lambda lines: [lines[0], lines[1].replace("0.000000000000", "nan", 1), *lines[2:]], "finite"),
        (lambda lines: [*lines[:2], lines[3]], "jumps by"),
        (lambda lines: lines[:-1], "in full flight"),
    ],
)
def test_damaged_polynomials_are_refused(damage, words, tmp_path):
    save_polynomials(path := swap(tmp_path) / "pp1.csv", [0, 1, 2, 3], np.arange(12).reshape(4, 3))
    path.write_text("\n".join(damage(path.read_text().splitlines())))
    with pytest.raises(sc.InputError, match=words):
        sc.check(tmp_path, 0.2)


@pytest.mark.parametrize(
    "trajectory",
    [
        {"points": []},
        {"points": [LINE[0], [8, [8, 0], []]]},
        {"points": [LINE[0], [8, [8, 0, None], []]]},
        {"points": [LINE[0], [8, [8, 0, float("nan")], []]]},
        {"points": [LINE[0], [8, [8, 0, 1e300], []]]},
        {"points": [LINE[0], [8, [8, 0, 5, 1], []]]},
        {"points": [LINE[0], [8, [8, 0, 5], [[1, 2]]]]},
        {"points": [LINE[0], [8, [8, 0, 5], [[1, 2, 3]] * 7]]},
        {"points": [LINE[0], [0, [8, 0, 5], []]]},
        {"points": LINE[::-1]},
        {"points": LINE, "takeoffTime": "soon"},
        {"points": LINE, "version": 2},
    ],
)
def test_a_damaged_trajectory_is_refused_by_its_drone(trajectory, tmp_path):
    with pytest.raises(sc.InputError, match=r"drone (2|d1)"):
        sc.check(save_show(tmp_path / "a.skyc", [{"points": LINE}, trajectory]), 1)


def test_damaged_or_oversized_archives_are_refused(tmp_path, monkeypatch):
    whole = save_show(tmp_path / "a.skyc", [{"points": LINE}])
    (tmp_path / "cut.skyc").write_bytes(whole.read_bytes()[:-40])
    save_zip(tmp_path / "lacking.skyc", {"show.json": zipfile.ZipFile(whole).read("show.json")})
    save_zip(tmp_path / "empty.zip", {})
    save_zip(
        tmp_path / "twice.zip", dict(zip(("a.csv", "./a.csv"), lit_tables(head_on()).values(), strict=False))
    )
    for name, words in (
        ("cut.skyc", "whole zip"),
        ("lacking.skyc", "missing"),
        ("empty.zip", "no table"),
        ("twice.zip", "same name"),
    ):
        with pytest.raises(sc.InputError, match=words):
            sc.check(tmp_path / name, 1)
    monkeypatch.setattr(sources, "MOST_UNPACKED_BYTES", 100)
    with pytest.raises(sc.InputError, match="unpacks to"):
        sc.check(whole, 1)


@pytest.mark.parametrize("kept", [700, 711, 730])
def test_a_table_that_was_cut_short_is_refused(kept, tmp_path):
    tables = lit_tables(head_on(miss=1))
    tables["Drone 2.csv"] = tables["Drone 2.csv"][:kept]
    with pytest.raises(sc.InputError, match="Drone 2"):
        sc.check(save_zip(tmp_path / "a.zip", tables), 0.2)


@pytest.mark.parametrize("frames", [41, 120_001])
def test_a_sample_that_is_missing_is_refused(frames):
    plan = head_on(frames)
    assert sc.check(plan, 0.2, frame_rate=(frames - 1) / 4).conflicts.time.tolist() == [pytest.approx(2)]
    plan[frames // 2, 1] = np.nan
    with pytest.raises(sc.InputError, match=r"no position at 2 s|missing"):
        sc.check(plan, 0.2, frame_rate=(frames - 1) / 4)


@pytest.mark.parametrize(
    "given",
    [{"clock_error": -1}, {"floor": np.nan}, {"max_speed": 1}, {"vehicle": sc.Vehicle(speed=1, turn_rate=1)}],
)
def test_what_would_not_be_checked_is_refused(given):
    with pytest.raises(sc.InputError, match=next(iter(given))):
        sc.check(head_on(), 0.2, frame_rate=10, **given)


def test_polynomials_are_repaired_smoothly_and_by_little(tmp_path):
    plan, fixed = swap(tmp_path / "plan"), tmp_path / "fixed"
    before = {path.name: path.read_bytes() for path in plan.iterdir()}
    found = sc.check(plan, (0.24, 0.6), vehicle=DRONE, clock_error=0.02)
    mended = found.repair(fixed)
    assert mended.ok and not found.ok and mended.moved.agent.tolist() == ["pp0", "pp1"]
    old, new = (
        np.array([polynomials_at(folder / name, TIMES) for name in sorted(before)])
        for folder in (plan, fixed)
    )
    assert distances(new[..., :3], 0.4, 0.05).min() > 0.24
    assert new[:, [0, -1]] == pytest.approx(old[:, [0, -1]], abs=1e-6) and new[..., 3] == pytest.approx(
        old[..., 3], abs=1e-6
    )
    # Each must give half of the separation, and its own error.
    assert np.linalg.norm(new - old, axis=2).max(axis=1)[:2] == pytest.approx(mended.moved.distance, abs=1e-3)
    assert mended.moved.distance.sum() < 1.15 * (0.24 + 0.1)
    assert np.abs(np.diff(polynomials_at(fixed / "pp0.csv", TIMES, 2), axis=0)).max() < 20 * TIMES[1]
    assert (fixed / "pp2.csv").read_bytes() == before["pp2.csv"]
    for folder, overwrite in (fixed, False), (plan, True), (plan / "inner", True):
        with pytest.raises(sc.InputError, match="choose another folder"):
            found.repair(folder, overwrite=overwrite)
    assert {path.name: path.read_bytes() for path in plan.iterdir()} == before


def test_a_show_is_repaired_with_all_else_untouched(tmp_path):
    curved = {"takeoffTime": 1, "points": [[0, [8, 0, 5], []], [6, [-8, 0, 5], [[8, 0, 5], [-8, 0, 5]]]]}
    show = save_show(tmp_path / "a.skyc", [{"points": LINE}, curved, {"points": [[0, [0, 50, 0], []]]}])
    assert sc.check(show, 2).repair(tmp_path / "fixed").ok
    old, new = (
        {name: file.read(name) for name in file.namelist()}
        for file in map(zipfile.ZipFile, (show, tmp_path / "fixed/a.skyc"))
    )
    changed = [name for name in old if old[name] != new[name]]
    assert list(old) == list(new) and changed == ["drones/0/trajectory.json", "drones/1/trajectory.json"]
    places = np.array([keyframes_at(json.loads(new[name]), TIMES) for name in changed])
    assert 2 < distances(places).min() < 2.2
    assert places[:, [0, -1]].tolist() == [[[-8, 0, 5], [8, 0, 5]], [[8, 0, 5], [-8, 0, 5]]]


def test_zipped_tables_keep_their_times_and_lights(tmp_path):
    tables = lit_tables(head_on()) | {"notes.md": "kept"}
    assert sc.check(save_zip(tmp_path / "a.zip", tables), 0.3, vehicle=DRONE).repair(tmp_path / "fixed").ok
    with zipfile.ZipFile(tmp_path / "fixed/a.zip") as archive:
        assert [name for name in tables if archive.read(name).decode() != tables[name]] == [
            "Drone 1.csv",
            "Drone 2.csv",
        ]
        new = [pd.read_csv(archive.open(f"Drone {n}.csv"), dtype=str).to_numpy() for n in (1, 2)]
    assert new[0][20, [0, 4, 5, 6]].tolist() == ["2000", "255", "20", "007"]
    assert distances(np.array(new)[..., 1:4].astype(float), error=0.05).min() > 0.3


def test_an_array_is_led_round_an_obstacle(tmp_path):
    found = sc.check(
        head_on(miss=2),
        0.3,
        obstacles=[sc.Ball([0, 0, 1], 0.3), sc.Box([0.1, 1.7, 0], [0.11, 2.2, 3])],
        frame_rate=10,
    )
    assert found.repair(tmp_path).ok and not found.ok
    assert np.linalg.norm(np.load(tmp_path / "plan.npy")[:, 0] - [0, 0, 1], axis=1).min() > 0.3


def test_what_cannot_be_mended_is_said(tmp_path):
    plan = head_on()
    plan[:, 2] += (1 - np.linspace(0, 1, 41)[:, None]) * [0, -8.9, 0]
    mended = sc.check({"position": plan}, 0.3, frame_rate=10).repair(tmp_path)
    assert not mended.ok and mended.conflicts[["agent", "other", "start"]].to_numpy().tolist() == [
        ["0", "2", 0]
    ]
    assert "positions alone" in mended.warnings[0]


def test_the_command_shows_a_plan_and_its_status_is_the_verdict(tmp_path):
    (tmp_path / "rules.toml").write_text("[vehicle]\nspeed = 2\nacceleration = 3\n")
    words = [
        "check",
        str(swap(tmp_path / "plan")),
        "--out",
        str(tmp_path / "run"),
        "--overwrite",
        "--separation",
    ]
    done = CliRunner().invoke(
        app, [*words, "0.24,0.6", "--no-render", "--rules", str(tmp_path / "rules.toml")]
    )
    assert (done.exit_code, "FAILS: 1 conflict, 3 other faults" in done.output) == (1, True)
    run = sc.open_run(tmp_path / "run")
    assert (
        run.events.query("type == 'conflict'").time.tolist()
        == run.collisions.time.tolist()
        == [pytest.approx(2)]
    )
    assert run.summary["verdicts"]["counts"]["SAFE"] == 0
    assert pd.read_csv(run.path / "breaches.csv").value.tolist() == pytest.approx([35 / 16] * 3, rel=1e-3)

    small = ["--set", "render.size=[320,180]", "--set", "render.speed=20"]
    assert CliRunner().invoke(app, [*words, "0.24", "--repair", *small]).exit_code == 0
    report = (run.path / "report.html").read_text()
    assert all(text in report for text in ("The plan FAILS", "pp0 and pp1 come within", "Climb jerk"))
    assert sc.check(run.path / "repaired", 0.24).ok


def test_a_recording_logs_collisions_between_frames_and_claims_nothing(tmp_path):
    plan = head_on(40)
    plan[:30, 2], plan[30:, 2] = np.nan, plan[30:, 0] + [0, 0, 0.5]
    run = sc.certify_tracks(plan, frame_rate=10, out=tmp_path, set={"separation": [0.02, 0.6]}, render=False)
    entry = 1.95 - 0.01 / (10 * (plan[20, 0, 0] - plan[19, 0, 0]))
    assert run.collisions[["time", "agent", "other"]].to_numpy() == pytest.approx(
        np.array([[entry, 0, 1], [3, 0, 2]])
    )
    assert (
        run.summary["verdicts"]["counts"]["SAFE"] == 0
        and "SAFE" not in (tmp_path / "certificates.csv").read_text()
    )
