"""The general reader is right or refuses, its advice works, and it doubts what is implausible."""

import json
import re

import numpy as np
import pandas as pd
import pyproj
import pytest

from swarmcert.core.errors import InputError


def advice(message):
    """Each option that a message spells out in full, as keywords."""
    found = re.findall(r'(\w+)=(\{.*?\}|"[^"]*"|True)', str(message))
    return [{name: value == "True" or json.loads(value)} for name, value in found if "NAME" not in value]


@pytest.fixture
def asked(read):
    def asked(data, match, **options):
        with pytest.raises(InputError, match=match) as refusal:
            read(data, **options)
        return advice(refusal.value)

    return asked


def wide(drive, spelling="{who}_{axis}", position=None):
    position = drive.position() if position is None else position
    names = [spelling.format(who=who, axis=axis) for who in drive.ids for axis in "xyz"[: position.shape[2]]]
    return pd.DataFrame(position.reshape(24, -1), columns=names).assign(time=drive.times)


def test_rival_ids(drive, read, asked):
    table = drive.long()
    swapped = table.id.where(table.time < 2, table.id.replace({"dog": "ewe1", "ewe1": "dog"}))
    for right, wrong in (("track_fixed", "track"), ("id", "particle")):
        rivals = table.drop(columns="id").assign(**{right: table.id, wrong: swapped})
        drive.check(read(rivals))
        pieces = rivals.assign(**{wrong: table.id + np.where(table.time < 2, "a", "b")})
        drive.check(read(pieces, **asked(pieces, "could each be the id")[1]))
    agreeing = table.rename(columns={"id": "track"}).assign(id=range(72), name="flock", tag=[7, 8, 9] * 24)
    drive.check(read(agreeing))
    drive.check(read(table.rename(columns={"id": "animal"}).assign(track=swapped)))


def test_rival_clocks(drive, read, asked):
    table = drive.long()
    drive.check(read(table.assign(timestamp=1.6e12 + 1000 * table.time)))
    for stamps in (table.time, pd.to_datetime(table.time, unit="s")):
        rivals = table.assign(time=table.time * 8, timestamp=stamps)
        drive.check(read(rivals, **asked(rivals, "different paces")[1]))


def test_an_unnamed_index_that_may_count_frames(read, asked, tmp_path):
    table = pd.DataFrame({"x": np.arange(9.0), "y": 0}, range(100, 109))
    table.to_parquet(tmp_path / "fox.parquet")
    for data in (table, table.to_csv(), tmp_path / "fox.parquet"):
        choices = asked(data, "index is not 0, 1, 2", frame_rate=10)
        assert [read(data, frame_rate=10, **choice).times[0] for choice in choices] == [10, 0]


def test_pairs_that_are_no_animals(drive, read, asked):
    table, junk = wide(drive), np.cos(drive.times)
    for who in ("dog_rot", "dogVelocity", "pose.orientation"):
        drive.check(read(table.assign(**{f"{who}_x": junk, f"{who}_y": junk})))
    drive.check(read(table.assign(**{f"att_{axis}": junk for axis in "xyzw"})))
    for who in ("v", "dog_a", "ewe1_target"):
        more = table.assign(**{f"{who}_x": 3.0, f"{who}_y": 4.0})
        leave_out, keep = asked(more, "may be no animals")
        drive.check(read(more, **leave_out))
        assert len(read(more, **keep).agent_ids) == 4
    beside = table.iloc[:, 2:].assign(**{"x [cm]": 100 * table.dog_x, "y [cm]": 100 * table.dog_y})
    assert read(beside, **asked(beside, "plain positions and those of ewe1, ewe2")[0]).length_unit == "m"
    turning = drive.long().rename(columns={"x": "px", "y": "py"}).assign(x=0.0, y=0.6, z=0.0, w=0.8)
    asked(turning, "as a rotation would")
    drive.check(read(turning, columns=["x=px", "y=py", "z=none"]))


def test_body_parts_side_by_side(drive, read, asked):
    both = pd.concat(
        [wide(drive, "{who}_head_{axis}"), wide(drive, "{who}_tail_{axis}").iloc[:, :6] + 1], axis=1
    )
    head, _, each = advice(read(both).warnings()[0])
    drive.check(read(both, **head))
    assert len(read(both, **each).agent_ids) == 6
    rows = drive.long().rename(columns={"x": "nose_x", "y": "nose_y"}).assign(tail_x=0.0, tail_y=1.0)
    drive.check(read(rows, **asked(rows, "body parts")[0]))


def test_advice_for_wide_and_unlike_files(drive, read, asked, history, tmp_path):
    y_up = np.insert(drive.position(), 1, 0.0, axis=2) * [1, 1, -1]
    drive.check(read(wide(drive, position=y_up), columns=["y=-z", "z=y"]))
    trials = {"a": wide(drive), "b": wide(drive, position=drive.position() + 50)}
    assert read(trials, **asked(trials, "two places")[0]).agent_ids[2:4] == ("a ewe2", "b dog")

    table = drive.long()
    dog, ewes = table[table.id == "dog"], table[table.id != "dog"]
    unlike = [dog.rename(columns={"x": "x_c", "y": "y_c"}).assign(x_1=0, y_1=0), ewes]
    drive.check(read(unlike, **asked(unlike, "both an id column")[0]))
    asked(unlike[1:], "no column 'x_c'", columns=["x=x_c", "y=y_c"])
    unlike = [dog.assign(time=dog.time * 8).rename(columns={"time": "frame"}), ewes]
    asked(unlike, "give frame_rate=")
    drive.check(read(unlike, frame_rate=8))
    asked(ewes, "leave out frame_rate=", frame_rate=8)


@pytest.mark.parametrize("row", ["0.5,dog,oops,1", "soon,dog,1,1", "0.5,,1,1", "0.5,dog", "0.5,dog,1,2,3"])
def test_a_bad_row_is_refused_or_counted(row, drive, read, asked):
    text = drive.csv() + row
    recording = read(text, **asked(text, "line 74")[-1])
    drive.check(recording)
    assert re.search(r": 1 (row|line).* left out", "".join(recording.understood))


@pytest.mark.parametrize("stamp", ["2020-03-01 25:00:07", "2020-13-45 07:00:07", "noon"])
def test_a_bad_date_is_refused_or_counted(stamp, read, asked):
    text = "time,x,y\n" + "".join(f"2020-03-01 07:00:0{n},{n},0\n" for n in range(9)) + f"{stamp},1,1"
    recording = read(text, **asked(text, "line 11")[-1])
    assert recording.frame_count == 9 and "1 row left out as bad" in "".join(recording.understood)


def test_what_is_no_fix_sets_no_clock_and_makes_no_agent(drive, read):
    drive.check(read(drive.csv() + "-3600,dog,,\n1.03,ewe1,,\n1,,,\n2,ghost,,\n"))
    late = drive.csv() + "9,fox,1,1\n9,hare,2,2\n"
    drive.check(read(late, end=5))
    assert read(late, end=5, pursuer="fox").pursuer_ids == ("fox",)
    drive.check(read(late, exclude=["fox", "h*"]))
    with pytest.raises(InputError, match="matches nobody"):
        read(late, exclude="wolf")
    assert read(drive.long().assign(id=["1.0", "2.0", "12.0"] * 24), pursuer=2).pursuer_ids == ("2.0",)


def test_doubts_name_a_remedy_that_ends_them(drive, read):
    table, speed = drive.long(), np.tile(drive.radius * abs(drive.turn_rate), 24)
    globe = table.assign(lon=8 + table.x / 1e5, lat=table.y / 1e5).drop(columns=["x", "y"])
    marker = table[table.id == "dog"].assign(id="collar", x=lambda rows: rows.x + 0.2)
    for data, doubt in (
        (table.assign(time=1000 * table.time), "125 s apart"),
        (globe.assign(altitude=300), "heights state no unit"),
        (table.assign(baro_altitude=300), "read as flat"),
        (pd.concat([table, marker]), "rigidly together"),
    ):
        (warning,) = read(data).warnings()
        assert doubt in warning and read(data, **advice(warning)[0]).warnings() == []
    stated = table.assign(vx=speed, vy=0)
    assert read(stated).warnings() == read(table.assign(speed=speed / 8)).warnings() == []
    assert "are 2 times" in read(stated.assign(time=2 * table.time)).warnings()[0]
    assert "hawk" in read(table.assign(hawk_x=1, hawk_y=2)).warnings()[0]
    assert "steps of 0.5" in read(np.float32(drive.position() + 5e6), frame_rate=8).warnings()[0]
    for other in ("ewe-1", "ewe01", "ｅｗｅ1"):
        renamed = table.assign(id=table.id.mask((table.id == "ewe1") & (table.time > 1), other))
        assert "punctuation or width" in read(renamed).warnings()[0]


def test_compass_headings_follow_the_map(read, history):
    rows = []
    for name, lon in (("a", -10), ("b", 0), ("c", 10)):
        path = pyproj.Geod(ellps="WGS84").fwd([lon] * 5, [65] * 5, [30] * 5, 10.0 * np.arange(5))
        rows.append(
            pd.DataFrame({"time": range(5), "id": name, "lon": path[0], "lat": path[1], "course": 30})
        )
    recording = read(pd.concat(rows), columns="heading=course", heading_unit="compass")
    velocity, heading = history(recording, "velocity"), history(recording, "heading")
    np.testing.assert_allclose(heading, np.arctan2(velocity[..., 1], velocity[..., 0]), atol=1e-4)
    assert np.degrees(np.ptp(heading)) == pytest.approx(18, abs=0.5)
