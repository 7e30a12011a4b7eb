"""Known motion, written as each tool writes it. A writer returns the path and what reading it needs."""

import json
import pickle
import struct
from datetime import UTC, datetime

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyproj
import xarray as xr

WRITERS = {}
PARTS = {"nose": (3.0, 1.0), "centre": (0.0, 0.0), "tail": (-5.0, 2.0)}
EPOCH = 1_600_000_000


def writer(suffix, unit=None, mapped=False, flat=False, **options):
    """`unit` is the recording's; `mapped` positions go through longitude and latitude."""

    def register(write):
        WRITERS[write.__name__] = write, suffix, unit, mapped, flat, options
        return write

    return register


def poses(position):
    """(time, animal, part, xy)."""
    return position[:, :, None, :2] + np.array(list(PARTS.values()))


def degrees(position):
    flat = pyproj.Proj(proj="aeqd", lon_0=8.5, lat_0=47.4, datum="WGS84")
    return flat(position[..., 0], position[..., 1], inverse=True)


def long(times, ids, **columns):
    rows = {name: np.broadcast_to(cells, (len(times), len(ids))).ravel() for name, cells in columns.items()}
    return pd.DataFrame({"time": np.repeat(times, len(ids)), "id": np.tile(ids, len(times)), **rows})


def deeplabcut_frame(ids, position):
    cells = np.concatenate([poses(position), np.full((*position.shape[:2], 3, 1), 0.9)], axis=3)
    levels = [["net"], ids, list(PARTS), ["x", "y", "likelihood"]]
    columns = pd.MultiIndex.from_product(levels, names=["scorer", "individuals", "bodyparts", "coords"])
    return pd.DataFrame(cells.reshape(len(position), -1), columns=columns)


@writer(".csv", "px", flat=True, frame_rate=8)
def deeplabcut_csv(path, times, ids, position):
    deeplabcut_frame(ids, position).to_csv(path)


@writer(".h5", "px", flat=True, frame_rate=8)
def deeplabcut_hdf5(path, times, ids, position):
    frame = deeplabcut_frame(ids, position)
    rows = np.empty(len(frame), [("index", "i8"), ("values_block_0", "f8", frame.shape[1:])])
    rows["index"], rows["values_block_0"] = frame.index, frame
    with h5py.File(path, "w") as file:
        table = file.create_dataset("df_with_missing/table", data=rows, compression="gzip")
        table.attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(list(frame.columns), 0))
        table.parent.attrs.update(
            pandas_type=np.bytes_("frame_table"),
            values_cols=np.bytes_(pickle.dumps(["values_block_0"], 0)),
            info=np.bytes_(pickle.dumps({1: {"names": list(frame.columns.names)}}, 0)),
        )


@writer(".h5", "px", flat=True, frame_rate=8)
def sleap_analysis(path, times, ids, position):
    with h5py.File(path, "w") as file:
        file["tracks"] = poses(position).transpose(1, 3, 2, 0)
        file["point_scores"] = np.ones((len(ids), 3, len(times)))
        file["track_names"], file["node_names"] = np.array(ids, "S"), np.array(list(PARTS), "S")


@writer(".slp", "px", flat=True, frame_rate=8)
def sleap_labels(path, times, ids, position):
    frames, count = np.arange(len(times)), len(times) * len(ids)
    x, y = poses(position).reshape(-1, 2).T
    nodes = [{"name": name} for name in reversed(PARTS)]
    with h5py.File(path, "w") as file:
        file["frames"] = np.rec.fromarrays(
            [0 * frames, frames, frames * len(ids), (frames + 1) * len(ids)],
            names="video,frame_idx,instance_id_start,instance_id_end",
        )
        file["instances"] = np.rec.fromarrays(
            [np.ones(count, "u1"), np.arange(count) % len(ids), 3 * np.arange(count)],
            names="instance_type,track,point_id_start",
        )
        file["pred_points"] = np.rec.fromarrays([x, y, np.isfinite(x), 0 * x + 1], names="x,y,visible,score")
        file["points"] = file["pred_points"][:0]
        file["tracks_json"] = np.array([json.dumps([0, name]) for name in ids], "S")
        about = {"nodes": nodes, "skeletons": [{"nodes": [{"id": n} for n in (2, 1, 0)]}]}
        file.create_group("metadata").attrs.update(format_id=1.2, json=json.dumps(about))


@writer(".csv", "px", flat=True, frame_rate=8)
def sleap_csv(path, times, ids, position):
    cells = {
        f"{part}.{a}": poses(position)[:, :, p, n] for p, part in enumerate(PARTS) for n, a in enumerate("xy")
    }
    table = long(np.arange(len(times)), ids, **{"instance.score": 1}, **cells)
    table.rename(columns={"id": "track", "time": "frame_idx"}).to_csv(path, index=False)


@writer(".h5", "px", flat=True)
def idtracker(path, times, ids, position):
    with h5py.File(path, "w") as file:
        file["trajectories"], file["id_probabilities"] = position[..., :2], np.ones((*position.shape[:2], 1))
        file.attrs.update(frames_per_second=8, identities_labels=list(ids))


@writer("", "m", flat=True)
def trex(path, times, ids, position):
    path.mkdir()
    for name, track in zip(ids, 100 * position.swapaxes(0, 1), strict=True):
        centroid = {"X#wcentroid": track[:, 0], "Y#wcentroid": track[:, 1]}
        np.savez(
            path / name,
            X=track[:, 1],
            Y=track[:, 0],
            time=times,
            frame=8 * times,
            cm_per_pixel=[0.1],
            **centroid,
        )


@writer(".xlsx", "m", flat=True)
def ethovision(path, times, ids, position):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, track in zip(ids, 100 * poses(position).swapaxes(0, 1), strict=True):
        header = ["Trial time", *(f"{axis} {part}" for part in ("nose", "center", "tail") for axis in "XY")]
        sheet = book.create_sheet(name)
        for row in (
            ["Number of header lines:", "5"],
            ["Arena name", "Arena 1"],
            [],
            header,
            ["s", *["cm"] * 6],
        ):
            sheet.append(row)
        for time, pose in zip(times, track, strict=True):
            sheet.append([time, *(x if np.isfinite(x) else "-" for x in pose.ravel())])
    book.save(path)


@writer(".csv", "m")
def motive(path, times, ids, position):
    kinds = [
        ("Rigid Body", name, what, a)
        for name in ids
        for what, axes in (("Rotation", "XYZW"), ("Position", "XYZ"))
        for a in axes
    ]
    kinds += [("Rigid Body Marker", f"{ids[0]}:Marker1", "Position", axis) for axis in "XYZ"]
    y_up = 1000 * position[..., [0, 2, 1]] * [1, 1, -1]
    cells = np.concatenate([np.full((*position.shape[:2], 4), 0.5), y_up], axis=2).reshape(len(times), -1)
    with path.open("w") as file:
        file.write("Format Version,1.23,Take Name,t,Length Units,Millimeters,Coordinate Space,Global\n\n")
        for first, row in zip(
            (",Type", ",Name", ",", "Frame,Time (Seconds)"), zip(*kinds, strict=True), strict=True
        ):
            file.write(",".join([first, *row]) + "\n")
        pd.DataFrame(np.c_[times, cells, y_up[:, 0] + 9]).to_csv(file, header=False, lineterminator="\n")


@writer(".csv", "m", mapped=True)
def movebank(path, times, ids, position):
    lon, lat = degrees(position)
    cells = {"location-long": lon, "location-lat": lat, "height-above-msl": "", "visible": "true"}
    table = long(
        pd.to_datetime(EPOCH + times, unit="s"), ids, **cells, **{"height-above-ellipsoid": position[..., 2]}
    )
    early = table[:1].assign(time=table.time[0] - pd.Timedelta("1h"))
    others = [early.assign(visible="false"), early.assign(id=""), early.assign(**{"location-long": np.nan})]
    names = {"id": "individual-local-identifier", "time": "timestamp"}
    pd.concat([*others, table]).rename(columns=names).to_csv(path, index=False)


@writer(".parquet", "m", mapped=True)
def opensky(path, times, ids, position):
    lon, lat = degrees(position)
    heard = EPOCH + times[:, None]
    table = long(EPOCH + 9 + times, ids, lat=lat, lon=lon, baroaltitude=position[..., 2], lastposupdate=heard)
    table.rename(columns={"id": "icao24"}).to_parquet(path)


@writer("", "m", mapped=True)
def flightradar24(path, times, ids, position):
    path.mkdir()
    for number, (name, track) in enumerate(zip(ids, position.swapaxes(0, 1), strict=True)):
        pairs = [
            "" if np.isnan(track[n, 0]) else f"{y},{x}"
            for n, (x, y) in enumerate(zip(*degrees(track), strict=True))
        ]
        table = {
            "Timestamp": EPOCH + times,
            "Callsign": name,
            "Position": pairs,
            "Altitude": track[:, 2] / 0.3048,
        }
        pd.DataFrame(table).to_csv(path / f"{number}.csv", index=False)


@writer(".gpx", "m", mapped=True)
def gpx(path, times, ids, position):
    text = '<?xml version="1.0"?><gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">'
    for name, track in zip(ids, position.swapaxes(0, 1), strict=True):
        points = "".join(
            f'<trkpt lat="{lat}" lon="{lon}"><ele>{z}</ele>'
            f"<time>{datetime.fromtimestamp(EPOCH + time, UTC).isoformat()}</time></trkpt>"
            for time, lon, lat, z in zip(times, *degrees(track), track[:, 2], strict=True)
            if np.isfinite(z)
        )
        text += f"<trk><name>{name}</name><trkseg>{points}</trkseg></trk>"
    path.write_text(text + "</gpx>")


@writer("", "m")
def ulog(path, times, ids, position):
    """Each drone has its own origin, and was switched on at its own time."""

    def message(kind, body):
        return struct.pack("<HB", len(body), ord(kind)) + body

    path.mkdir()
    sphere = pyproj.Proj(proj="aeqd", lon_0=8.5, lat_0=0.0001, R=6_371_000)
    local = "uint64_t timestamp;" + "".join(
        f"double {name};" for name in (*"xyz", "ref_lon", "ref_lat", "ref_alt")
    )
    topics = {
        "vehicle_local_position": local + "bool xy_valid;",
        "sensor_gps": "uint64_t timestamp;uint64_t time_utc_usec;",
    }
    for n, (name, track) in enumerate(zip(ids, position.swapaxes(0, 1), strict=True)):
        origin, ticks = np.array([30, -20, 5]) * n, np.round(1e6 * (times + 7 * n + 1)).astype(int)
        log = (
            b"ULog\x01\x12\x35\x01"
            + bytes(8)
            + b"".join(message("F", f"{t}:{f}".encode()) for t, f in topics.items())
        )
        log += b"".join(
            message("A", struct.pack("<BH", 0, n) + topic.encode()) for n, topic in enumerate(topics)
        )
        log += message("D", struct.pack("<HQQ", 1, ticks[0], EPOCH * 10**6))
        for tick, fix in zip(ticks, track - origin, strict=True):
            east, north, up = np.nan_to_num(fix)
            place = *sphere(*origin[:2], inverse=True), 400 + origin[2]
            log += message("D", struct.pack("<HQ6d?", 0, tick, north, east, -up, *place, np.isfinite(fix[0])))
        (path / f"{name}.ulg").write_bytes(log)


@writer(".bag", "m")
def ros(path, times, ids, position):
    from rosbags.rosbag1 import Writer
    from rosbags.typesys import Stores, get_typestore

    store, kind = get_typestore(Stores.ROS1_NOETIC), "geometry_msgs/msg/PointStamped"
    make = store.types
    with Writer(path) as bag:
        for name, track in zip(ids, position.swapaxes(0, 1), strict=True):
            topic = bag.add_connection(f"/{name}", kind, typestore=store)
            for n in np.flatnonzero(np.isfinite(track[:, 0])):
                stamp = make["builtin_interfaces/msg/Time"](*divmod(round(1e9 * (times[n] + 5)), 10**9))
                header = make["std_msgs/msg/Header"](0, stamp, "map")
                message = make[kind](header, make["geometry_msgs/msg/Point"](*track[n]))
                bag.write(topic, int(n) ** 2, store.serialize_ros1(message, kind))  # Received unevenly.


@writer("", "m", mapped=True)
def ardupilot(path, times, ids, position):
    """Each drone was switched on at its own time. Doubles stand in for the log's coarser numbers."""
    layouts = {
        1: (b"GPS", b"QBIHddd", b"TimeUS,Status,GMS,GWk,Lat,Lng,Alt"),
        2: (b"POS", b"Qddd", b"TimeUS,Lat,Lng,Alt"),
    }
    sizes = {kind: 3 + struct.calcsize(b"<" + layout[1]) for kind, layout in layouts.items()}
    formats = {128: (89, b"FMT", b"BBnNZ", b"Type,Length,Name,Format,Columns")}
    formats |= {kind: (sizes[kind], *layout) for kind, layout in layouts.items()}
    path.mkdir()
    for n, (name, track) in enumerate(zip(ids, position.swapaxes(0, 1), strict=True)):
        log = b"".join(b"\xa3\x95\x80" + struct.pack("<BB4s16s64s", k, *f) for k, f in formats.items())
        ticks = np.round(1e6 * (times + 7 * n + 1)).astype(int)
        log += b"\xa3\x95\x01" + struct.pack("<QBIHddd", ticks[0], 3, 1000, 2200, 1, 1, 1)
        for tick, lon, lat, z in zip(ticks, *degrees(track), track[:, 2], strict=True):
            log += (b"\xa3\x95\x02" + struct.pack("<Qddd", tick, lat, lon, z)) * bool(np.isfinite(z))
        (path / f"{name}.BIN").write_bytes(log)


def movement_dataset(times, ids, position):
    coords = {"time": times, "individuals": list(ids), "keypoints": list(PARTS), "space": ["x", "y"]}
    data = xr.Dataset(
        {"position": (list(coords), poses(position))}, coords, {"fps": 8, "time_unit": "seconds"}
    )
    data["confidence"] = data.position.isel(space=0, drop=True) * 0 + 1
    return data.transpose("time", "space", "keypoints", "individuals")


@writer(".nc", flat=True)
def movement(path, times, ids, position):
    movement_dataset(times, ids, position).to_netcdf(path, engine="h5netcdf")


@writer(".nc", "m")
def classic_netcdf(path, times, ids, position):
    grid = ("trajectory", "obs")
    data = {axis: (grid, position[..., n].T / 1000, {"units": "km"}) for n, axis in enumerate("xyz")}
    data |= {
        "time": ("obs", 1000 * times, {"units": "ms"}),
        "tag": (grid[0], list(ids), {"cf_role": "trajectory_id"}),
    }
    xr.Dataset(data).to_netcdf(path, engine="scipy")


@writer(".h5", "m")
def plain_hdf5(path, times, ids, position):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/positions", data=100 * position, compression="gzip").attrs["units"] = "cm"
        file["run/ids"], file.attrs["fps"] = list(ids), 8


def named_columns(times, ids, position):
    return long(times, ids, **{axis: position[..., n] for n, axis in enumerate("xyz")})


@writer(".mat")
def matlab_73(path, times, ids, position):
    import matio

    names = np.array(ids, np.dtypes.StringDType())
    matio.save_to_mat(path, {"pos": position, "t": times, "ids": names}, version="v7.3")


@writer(".mat")
def matlab_table(path, times, ids, position):
    import matio

    matio.save_to_mat(path, {"T": named_columns(times, ids, position).astype({"id": "string"})}, version="v7")


@writer(".mat")
def matlab_plain(path, times, ids, position):
    import scipy.io

    scipy.io.savemat(path, {"pos": position, "t": times, "ids": np.array(ids)})


@writer(".xlsx")
def workbook(path, times, ids, position):
    named_columns(times, ids, position).to_excel(path, index=False, startrow=2)


@writer(".csv.gz")
def packed_text(path, times, ids, position):
    named_columns(times, ids, position).to_csv(path, index=False)


@writer("", frame_rate=8)
def indexed_parquet(path, times, ids, position):
    path.mkdir()
    for name, track in zip(ids, position.swapaxes(0, 1), strict=True):
        first = int(np.isfinite(track[:, 0]).argmax())
        frames = pd.RangeIndex(first, len(times), name="frame")
        pd.DataFrame(track[first:], frames, list("xyz")).to_parquet(path / f"{name}.parquet")
