"""SLEAP: an analysis file as HDF5 or CSV, or a .slp of one video's predictions."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.tracks.formats.hdf5 import SUFFIXES, holds, open_hdf5
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.points import pose_table
from swarmcert.tracks.parsing.table import Coordinate, Point, Sheet, Table, texts
from swarmcert.tracks.registry import register_format
from swarmcert.tracks.sizes import check_bytes


def _table(
    path: Path, frames: Array, position: Array, score: Array | None, tracks: list[str], nodes: list[str]
) -> Table:
    # A point that exists has coordinates. A score of 0 only means that none was given.
    score = None if score is None else np.where(score == 0, np.nan, score)
    table = pose_table(str(path), "HDF5", ("frame", frames), position, score, [*tracks] or [None], nodes)
    return replace(table, tool="SLEAP")


@register_format("sleap", *SUFFIXES, signature=lambda path: holds(path, "tracks", "node_names"))
def read_analysis(path: Path, options: TrackOptions) -> Table:
    with open_hdf5(path) as file:

        def by_frame(name: str, *order: str) -> Array:
            # SLEAP writes track, xy, node, frame; an export in another order says so.
            written = file[name].attrs.get("dims")
            dims = json.loads(written) if written else ["track", "xy", "node", "frame"]
            dims = [dim for dim in dims if dim in order]
            return np.asarray(file[name][()].transpose([dims.index(dim) for dim in order]))

        position = by_frame("tracks", "frame", "track", "node", "xy")
        score = by_frame("point_scores", "frame", "track", "node") if "point_scores" in file else None
        tracks, nodes = (texts(file[name][()]) for name in ("track_names", "node_names"))
    return _table(path, np.arange(len(position)), position, score, tracks, nodes)


@register_format("sleap", ".slp")
def read_labels(path: Path, options: TrackOptions) -> Table:
    with open_hdf5(path) as file:
        frames, instances = file["frames"][()], file["instances"][()]
        points = [file[name][()] for name in ("points", "pred_points")]
        about, version = json.loads(file["metadata"].attrs["json"]), file["metadata"].attrs["format_id"]
        tracks = [str(json.loads(track)[1]) for track in texts(file["tracks_json"][()])]
    if len(np.unique(frames["video"])) != 1 or len(about["skeletons"]) != 1:
        raise InputError(
            f"{path} must hold one video and one skeleton; export an analysis file for each video"
        )
    skeleton = about["skeletons"][0]
    nodes = [about["nodes"][node["id"]]["name"] for node in skeleton.get("nx_graph", skeleton)["nodes"]]
    counts = (frames["instance_id_end"] - frames["instance_id_start"]).astype(np.int64)
    if counts.sum() != len(instances) or not 0 <= counts.min() <= counts.max() <= len(instances):
        raise ValueError("its frames and its instances disagree")
    row = np.repeat(np.arange(len(frames)), counts)
    if not tracks and np.bincount(2 * row + (instances["instance_type"] == 1)).max() > 1:
        raise InputError(f"{path} has several animals in a frame but no tracks; run SLEAP's tracker first")
    check_bytes(24 * len(frames) * max(len(tracks), 1) * len(nodes), f"{path}, unpacked,")
    found = np.full((len(frames), max(len(tracks), 1), len(nodes), 3), np.nan)
    track = instances["track"] if tracks else np.zeros(len(instances), int)
    for kind in (1, 0):  # A user's instance replaces the prediction that it corrects.
        chosen = (instances["instance_type"] == kind) & (track >= 0)
        own = points[kind][instances["point_id_start"][chosen, None].astype(np.int64) + np.arange(len(nodes))]
        # Before format 1.1 the origin was a pixel's corner, and since then its centre.
        x, y = (np.where(own["visible"], own[axis], np.nan) - 0.5 * (version < 1.1) for axis in "xy")
        found[row[chosen], track[chosen]] = np.stack([x, y, own["score"] if kind else x * np.nan], axis=-1)
    table = _table(path, frames["frame_idx"], found[..., :2], found[..., 2], tracks, nodes)
    if untracked := int((track < 0).sum()):
        table.doubts.append(
            f"{path}: instances with no track, left out: {untracked:,}; give them tracks in SLEAP"
        )
    return table


@register_format("sleap", signature=lambda sheet: sheet.has("track", "frame_idx", "instance.score"))
def read_csv(sheet: Sheet, options: TrackOptions) -> Table:
    table = sheet.table()
    at = {name: column for column, name in enumerate(table.header)}
    points = [
        Point(None, node, {a: Coordinate(at[f"{node}.{a}"], "px") for a in "xy"}, at.get(f"{node}.score"))
        for node in (name.removesuffix(".x") for name in at if name.endswith(".x"))
    ]
    tracked = any(row[at["track"]] for row in sheet.rows[1:] if row)
    columns = {} if tracked or len(sheet.rows) < 2 else {"id": "file"}
    return replace(table, tool="SLEAP", points=points, columns=columns)
