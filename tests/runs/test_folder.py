"""The run folder gives back what was put in, to open_run and to plain xarray and pandas."""

import csv
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from hypothesis import example, given, settings
from hypothesis import strategies as st

from swarmcert.certification import Certificate
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.games import Game, Roster
from swarmcert.runs import arrays as run_arrays
from swarmcert.runs import layout, open_run
from swarmcert.runs.totals import empty_totals
from swarmcert.runs.writer import Packer, Record, RunWriter
from swarmcert.sweeps.table import write_table
from swarmcert.vehicles import Vehicle

GAME = Game(
    evader=Vehicle(speed=1, turn_rate=1), pursuer=Vehicle(speed=1, turn_rate=1), capture_radius=1, horizon=1
)


def make_roster(ids, pursuers=("dog",), flock="sheep"):
    return Roster((flock,), (len(ids),), tuple(pursuers), ((GAME,) * len(pursuers),), tuple(ids))


def make_frame(roster, index):
    rng = np.random.default_rng(index)
    n, m = roster.agent_count, len(roster.pursuers)
    position = 5e6 + rng.normal(size=(n, 3))
    position[rng.random(n) < 0.2] = np.nan
    agents = (position, rng.normal(size=(n, 3)), rng.normal(size=n), rng.normal(size=n), np.zeros(n, bool))
    frame = Frame(index / 10, *agents, rng.normal(size=(m, 3)), rng.normal(size=(m, 3)), rng.normal(size=m))
    manoeuvre = np.zeros(n, [(name, float) for name in run_arrays.CONTROLS])
    manoeuvre["speed"] = index
    verdict, basis, threat = rng.integers(3, size=n), rng.integers(7, size=n), rng.integers(-1, m, size=n)
    certificate = Certificate(verdict, basis, rng.normal(size=n), threat, rng.normal(size=n), manoeuvre)
    return frame, certificate, 5e6 + rng.normal(size=(rng.integers(9), 2))


def write(folder, roster, count, finish=True):
    def record(index):
        event = {"time": -index, "type": "merge", "size": np.float32("nan")}
        measures = [{"time": index / 10, "flock": flock, "speed": 1 / 3} for flock in roster.flocks]
        rows = {layout.EVENTS: [event], layout.MEASURES: measures, layout.CAPTURES: []}
        return Record(run_arrays.frame_arrays(*make_frame(roster, index)), rows)

    summary = {"kind": "recording", "roster": layout.roster_table(roster), "planned_frames": 99}
    pack = Packer(roster)
    with RunWriter(folder, roster, summary | empty_totals(), pack(0, [record(0)]), {}) as writer:
        # Some of these fill a chunk, and come compressed.
        for first in range(0, count, 3):
            writer.add(pack(first, [record(index) for index in range(first, min(first + 3, count))]))
        if finish:
            writer.finish({layout.EVENTS: []})
    return open_run(folder)


@settings(max_examples=12)
@given(agents=st.integers(0, 5), pursuers=st.integers(0, 2), count=st.integers(1, 12))
def test_every_frame_comes_back_across_chunk_borders(tmp_path_factory, agents, pursuers, count):
    roster = make_roster([f"a{i}" for i in range(agents)], [f"p{i}" for i in range(pursuers)])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run_arrays, "_AGENT_FRAMES_PER_CHUNK", 20)
        patch.setattr(run_arrays, "_POINTS_PER_CHUNK", 5)
        run = write(tmp_path_factory.mktemp("run"), roster, count)
    assert (len(run), run.complete, run.roster) == (count, True, roster)
    for index in range(count):
        frame, certificate, outline = make_frame(roster, index)
        np.testing.assert_array_equal(run.row("position", index), frame.position)
        np.testing.assert_array_equal(run.row("pursuer_heading", index), frame.pursuer_heading)
        np.testing.assert_array_equal(run.verdicts(index), certificate.verdict)
        np.testing.assert_array_equal(run.outline(index), outline)
    np.testing.assert_allclose(run.frame(-1).velocity, frame.velocity, rtol=1e-7)
    assert (run.certificate(-1).manoeuvre["speed"] == count - 1).all()


def test_plain_xarray_opens_the_frames_without_a_warning(tmp_path):
    roster = make_roster(["a", "b", "c"])
    run = write(tmp_path, roster, 7)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        frames = xarray.open_zarr(tmp_path / "frames.zarr").load()
    assert frames["position"].dims == ("time", "agent", "axis")
    assert frames["verdict"].dtype == np.int8
    assert frames["flock"].values.tolist() == ["sheep"] * 3
    assert frames["heading"].sel(agent="b", time=0.4) == make_frame(roster, 4)[0].heading[1]
    safe = sum(int((make_frame(roster, index)[1].verdict == 1).sum()) for index in range(7))
    assert (frames["verdict"] == 1).sum() == safe == run.summary["verdicts"]["counts"]["SAFE"]


def test_names_stay_text_in_spreadsheets_and_come_back_whole(tmp_path):
    roster = make_roster(["=1+1", 'a,"b"', "Zoë"], ["@dog"], flock="=flock")
    run = write(tmp_path, roster, 5)
    table = pd.read_csv(tmp_path / "certificates.csv")
    assert list(table) == ["time", "id", "value", "verdict", "basis", "threat"]
    assert table["id"].tolist() == ["'=1+1", 'a,"b"', "Zoë"] * 5
    certificates = [make_frame(roster, index)[1] for index in range(5)]
    assert table["basis"].tolist() == [basis for one in certificates for basis in one.basis]
    threats = ["'@dog" if threat == 0 else "" for one in certificates for threat in one.threat]
    assert table["threat"].fillna("").tolist() == threats
    assert pd.read_csv(tmp_path / "measures.csv")["flock"][0] == "'=flock"
    assert (run.measures["flock"][0], run.measures["speed"][0]) == ("=flock", 1 / 3)
    assert run.roster.agent_ids == roster.agent_ids


PIECES = ["'", "=", "-", "1", "NA", "nan", "True", "\r", "\n", "\t", " ", ",", '"', "\\", "#", "é", "\ufeff"]


@settings(max_examples=25)
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=4).map("".join), min_size=1, max_size=6, unique=True)
)
@example(["NA", "=a", "'=a", "''=a", "a\r=1+1", "007", "7", "-1", "'-1", ""])
def test_any_name_survives_the_tables(tmp_path_factory, names):
    roster = Roster(tuple(names), (1,) * len(names), ("dog",), ((GAME,),) * len(names), tuple(names))
    run = write(tmp_path_factory.mktemp("run"), roster, 1)
    assert run.measures["flock"].tolist() == names
    assert pd.concat(run.table_pieces("measures.csv", 2))["flock"].tolist() == names
    write_table(pd.DataFrame({"seed": 0, "name": names, "status": "done"}), run.path / "sweep.csv")
    for name in ("measures.csv", "certificates.csv", "sweep.csv"):
        with (run.path / name).open(newline="", encoding="utf-8") as file:
            cells = [row[1] for row in csv.reader(file)][1:]
        assert len(cells) == len(set(cells)) == len(names)
        assert not any(cell.lstrip().startswith("=") for cell in cells)


def test_a_name_that_no_table_can_hold_is_refused(tmp_path):
    with pytest.raises(InputError, match="NUL"):
        write(tmp_path, make_roster(["a"], flock="a\0b"), 1)


def test_events_are_strict_json_and_are_read_in_order_of_time(tmp_path):
    run = write(tmp_path, make_roster(["a"]), 3)
    assert json.loads((tmp_path / "events.jsonl").read_text().splitlines()[0])["size"] is None
    assert run.events["time"].tolist() == [-2, -1, 0]
    assert run.summary["events"] == {"merge": 3}


@pytest.mark.parametrize("count", [0, 4])
def test_an_unfinished_run_ignores_torn_lines(tmp_path, count):
    write(tmp_path, make_roster(["a"]), count, finish=False)
    for name in ("events.jsonl", "measures.csv"):
        with (tmp_path / name).open("a") as file:
            file.write('{"time": 0.')
    run = open_run(tmp_path)
    assert "incomplete" in repr(run)
    assert len(run.events) == len(run.measures) == run.frames.sizes["time"] == count
    assert [len(piece) for piece in run.table_pieces("measures.csv", 3)] == ([3, 1] if count else [0])


def test_a_table_cut_short_is_an_error(tmp_path):
    write(tmp_path, make_roster(["a"]), 4)
    path = tmp_path / "measures.csv"
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(InputError, match=r"measures\.csv is missing or damaged"):
        list(open_run(tmp_path).table_pieces("measures.csv"))


@pytest.mark.parametrize(
    "damage",
    [
        Path.unlink,
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-1]),
        lambda path: path.write_bytes(path.read_bytes() + b"more"),
        lambda path: path.write_bytes(path.read_bytes()[:16].ljust(path.stat().st_size, b"\xff")),
        lambda path: path.write_bytes((path.parents[1] / "time/0").read_bytes()),
    ],
)
def test_a_damaged_chunk_is_an_error_and_never_other_numbers(tmp_path, damage):
    roster = make_roster(["a"])
    write(tmp_path, roster, 2)
    damage(tmp_path / "frames.zarr/position/0.0.0")
    for read in (
        lambda: open_run(tmp_path).frame(0),
        lambda: open_run(tmp_path).frames["position"].values,
        lambda: run_arrays.FrameStore(tmp_path / "frames.zarr", roster, frames=2),
    ):
        with pytest.raises(InputError, match="missing or damaged"):
            read()


def test_a_tiny_bound_stays_positive(tmp_path):
    roster = make_roster(["a", "b"])
    frame, certificate, outline = make_frame(roster, 0)
    certificate.bound[:] = 2e-308, 0
    record = Record(run_arrays.frame_arrays(frame, certificate, outline), {layout.EVENTS: []})
    summary = {"kind": "recording", "roster": layout.roster_table(roster), **empty_totals()}
    batch = Packer(roster)(0, [record])
    with RunWriter(tmp_path, roster, summary, batch, {}) as writer:
        writer.add(batch)
    assert (open_run(tmp_path).row("bound", 0) > 0).tolist() == [True, False]
