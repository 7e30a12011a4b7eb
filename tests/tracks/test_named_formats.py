"""Each tool's file gives back the motion that went into it, and a damaged one only an InputError."""

import pickle
import sys
import zipfile
from contextlib import suppress

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

from swarmcert.core.errors import InputError
from swarmcert.tracks import sizes
from tests.tracks import writers


@pytest.fixture
def motion(drive):
    """In 3-D, with a late start and a gap."""
    position = np.dstack([drive.position() - [1500, 0], 50 + np.outer(drive.times, [1, -0.5, 0.25])])
    position[:3, 1] = position[10, 2] = np.nan
    return drive.times, drive.ids, position


@pytest.fixture
def written(motion, tmp_path):
    def written(name):
        write, suffix, *_, options = writers.WRITERS[name]
        write(path := tmp_path / f"take{suffix}", *motion)
        return path, options

    return written


@pytest.mark.parametrize("name", writers.WRITERS)
def test_a_tools_file_reads_with_no_option_but_a_frame_rate(name, motion, written, read, history):
    (times, ids, position), (*_, unit, mapped, flat, _) = motion, writers.WRITERS[name]
    path, options = written(name)
    recording = read(path, **options)
    assert (recording.agent_ids, recording.length_unit) == (ids, unit)
    assert len(recording.warnings()) == {"trex": 2, "ros": 1}.get(name, 0)
    np.testing.assert_allclose(recording.times - recording.times[0], times, atol=1e-6)
    found, position = history(recording, "position"), position * [1, 1, not flat]
    shift = (found - position)[0, 0] * [1, 1, 0] * mapped
    np.testing.assert_allclose(found - shift, position, atol=1e-4)


@pytest.mark.parametrize("name", writers.WRITERS)
def test_a_damaged_file_raises_nothing_but_input_errors(name, written, read):
    path, options = written(name)
    path = min(path.iterdir()) if path.is_dir() else path
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for trial in range(8):
        at = int(rng.integers(len(whole)))
        path.write_bytes(whole[:at] + (rng.bytes(20) + whole[at + 20 :]) * (trial % 2))
        with suppress(InputError):
            read(path, **options)
    path.write_bytes(rng.bytes(len(whole)))
    with pytest.raises(InputError, match=path.name):
        read(path, **options)


def test_body_parts_and_confidence(drive, read, history):
    frame = writers.deeplabcut_frame(drive.ids, drive.position())
    frame.loc[5, ("net", "dog", "nose", "likelihood")] = 0.3
    frame.iloc[7, :3] = 0

    def offset(data, **options):
        return history(read(data, frame_rate=8, **options), "position")[:, 0, :2] - drive.position()[:, 0]

    np.testing.assert_allclose(offset(frame), 0, atol=1e-9)
    nose = np.tile([3.0, 1.0], (24, 1))
    nose[[5, 7]] = np.nan
    np.testing.assert_allclose(offset(frame, body_part="Nose", min_confidence=0.6), nose)
    np.testing.assert_allclose(offset(frame, body_part="centroid")[[0, 7]], [[-2 / 3, 1], [-2.5, 1]])
    assert "min_confidence=0.6" in read(frame, frame_rate=8, body_part="nose").warnings()[0]
    with pytest.raises(InputError, match=r"no body part 'ear'.*nose, centre, tail"):
        offset(frame, body_part="ear")
    for setting in ({"body_part": "nose"}, {"min_confidence": 0.5}):
        with pytest.raises(InputError, match="the tracks have no"):
            read(drive.long(), **setting)


def test_warnings_that_are_not_shown_are_counted(drive, read):
    frames = {str(n): writers.deeplabcut_frame([f"ewe{n}"], drive.position()[:, :1] + n) for n in range(12)}
    for frame in frames.values():
        frame.iloc[:, 2::3] = 0.3
    assert read(frames, frame_rate=8).warnings()[10] == "and 2 more such warnings"


@pytest.mark.parametrize("spelling", ["{who}_{part}", "{part}_{who}"])
def test_animals_written_as_one_animals_body_parts_are_not_averaged(spelling, drive, read):
    frame = writers.deeplabcut_frame(drive.ids, drive.position())
    named = [("net", spelling.format(who=who, part=part), axis) for _, who, part, axis in frame.columns]
    frame.columns = pd.MultiIndex.from_tuples(named, names=["scorer", "bodyparts", "coords"])
    drive.check(read(frame.to_csv(), frame_rate=8))
    centres = frame.filter(like="centre").rename(columns=lambda name: name.replace("centre", "").strip("_"))
    with pytest.raises(InputError, match="may be body parts or animals"):
        read(centres.to_csv(), frame_rate=8)
    drive.check(read(centres.to_csv(), frame_rate=8, columns="id=none"))


@pytest.mark.parametrize("name", ["deeplabcut_csv", "motive", "movebank", "sleap_csv"])
def test_a_tools_text_survives_a_spreadsheet(name, written, read):
    path, options = written(name)
    saved = "sep=;\r\nTrial 4\r\n\r\n" + path.read_text().replace(",", ";").replace("\n", "\r\n")
    assert read(saved.encode("utf-16"), **options).digest == read(path, **options).digest


def test_a_data_set_in_memory(drive, read):
    data = writers.movement_dataset(drive.times, drive.ids, drive.position())
    drive.check(read(data))
    drive.check(read(data.position.sel(keypoints="centre", space=["y", "x"])))
    drive.check(read(data.assign_coords(time=np.arange(24)).assign_attrs(time_unit="frames")))


def test_choosing_a_format(written, read, history):
    path, _ = written("motive")
    assert read(path, format="Motive").agent_ids[0] == "dog"
    assert history(read(path, columns=["y=y", "z=z"]), "position")[0, 0, 1] == pytest.approx(50)
    for name, problem in (
        ("trex", "lacks the header"),
        ("vicon", "use one of adsb, ardupilot"),
        ("gpx", "not a whole"),
    ):
        with pytest.raises(InputError, match=problem):
            read(path, format=name)
    path, _ = written("idtracker")
    assert read(path.rename(path.with_suffix(".bin")), format="idtracker.ai").frame_count == 24


def test_a_folder_as_a_tool_leaves_it(drive, read, tmp_path):
    (tmp_path / "attributes.json").write_text('{"identities_labels": ["dog", "ewe1", "ewe2"]}')
    (tmp_path / "id_probabilities.csv").write_text("seconds,id_probabilities1\n0,1\n")
    columns = [f"{axis}{n}" for n in (1, 2, 3) for axis in "xy"]
    table = pd.DataFrame(drive.position().reshape(24, 6), pd.Index(drive.times, name="seconds"), columns)
    table.to_csv(tmp_path / "trajectories.csv")
    drive.check(recording := read(tmp_path))
    assert recording.length_unit == "px"
    (tmp_path / "weather.csv").write_text("seconds,wind\n0,1\n")
    with pytest.raises(
        InputError, match=r"weather.csv may hold no tracks; if so, name only.*trajectories.csv"
    ):
        read(tmp_path)
    (tmp_path / "weather.csv").unlink()
    (tmp_path / "fox.csv").symlink_to(tmp_path / "gone")
    for given in (tmp_path, tmp_path / "fox.csv"):
        with pytest.raises(InputError, match="link to nothing"):
            read(given)


def test_px4_logs_that_cannot_be_joined_say_so(read, tmp_path, history):
    for n in range(2):
        rows = "".join(f"{10**8 + 10**5 * k},0,0,{k / 2},{4 * n},-10\n" for k in range(9))
        (tmp_path / f"uav{n}_vehicle_local_position_0.csv").write_text(
            "timestamp,ref_lat,ref_lon,x,y,z\n" + rows
        )
        (tmp_path / f"uav{n}_vehicle_local_position_setpoint_0.csv").write_text("timestamp,x,y,z\n0,1,2,3\n")
    recording = read(tmp_path)
    assert (recording.agent_ids, recording.time_step) == (("uav0", "uav1"), 0.1)
    assert history(recording, "position")[2, 1].tolist() == [4, 1, 10]
    assert [line[:13] for line in recording.warnings()] == ["Not every log", "Each log coun"]


def test_a_missing_library_names_its_extra(written, read, monkeypatch):
    path, _ = written("idtracker")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"swarmcert\[hdf5\]"):
        read(path)
    assert read(written("matlab_plain")[0]).frame_count == 24


def test_hdf5_runs_no_pickle_and_reads_no_other_file(written, read, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    path, _ = written("deeplabcut_hdf5")
    with h5py.File(path, "a") as file:
        file["df_with_missing"].attrs["info"] = np.bytes_(pickle.dumps(Marker(), 0))
    with pytest.raises(InputError, match="can run code"):
        read(path, frame_rate=8)
    assert not (tmp_path / "unpickled").exists()
    with h5py.File(path, "w") as file:
        file.create_dataset("xy", (4, 2), "f8", external=[(tmp_path / "other", 0, 64)])
    with pytest.raises(InputError, match="other files"):
        read(path, frame_rate=8)


@pytest.mark.parametrize("suffix", [".h5", ".nc", ".slp"])
def test_a_small_hdf5_file_that_would_unpack_over_the_limit(suffix, read, tmp_path):
    with h5py.File(tmp_path / f"small{suffix}", "w") as file:
        file.create_dataset("xy", (10**6, 10**4, 2), "f8", compression="gzip")
    with pytest.raises(InputError, match="unpacked, is 160 GB, over the limit"):
        read(tmp_path / f"small{suffix}")


def test_other_containers_are_measured_unpacked(written, read, tmp_path, monkeypatch):
    path, _ = written("workbook")
    with zipfile.ZipFile(path) as whole, zipfile.ZipFile(tmp_path / "far.xlsx", "w") as far:
        for name in whole.namelist():
            far.writestr(name, whole.read(name).replace(b'r="E9"', b'r="XFD1048576"'))
    with pytest.raises(InputError, match="1,048,576 rows by 16,384 columns"):
        read(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="entities"):
        read('<!DOCTYPE gpx [<!ENTITY a "b">]><gpx/>', "a.gpx")
    monkeypatch.setattr(sizes, "MAX_BYTES", 100_000)
    scipy.io.savemat(tmp_path / "a.mat", {"nested": {"xy": np.zeros((10**4, 2))}}, do_compression=True)
    np.savez_compressed(tmp_path / "a.npz", xy=np.zeros((10**4, 2)))
    pd.DataFrame({"x": np.zeros(10**5), "y": 0}).to_csv(tmp_path / "a.csv.zip", index=False)
    for name in ("a.mat", "a.npz", "a.csv.zip"):
        with pytest.raises(InputError, match=r"unpacked, is .* over the limit"):
            read(tmp_path / name)
