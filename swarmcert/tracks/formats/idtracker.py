"""idtracker.ai: trajectories in pixels, as HDF5 or CSV. Its .npy files are pickles, and never opened."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from swarmcert.tracks.formats.hdf5 import SUFFIXES, holds, open_hdf5
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.points import pose_table
from swarmcert.tracks.parsing.table import Coordinate, Point, Sheet, Table, texts
from swarmcert.tracks.registry import SIDE_FILES, register_format

SIDE_FILES[r"trajectories\.(?:csv|h5)"] = r"(?:id_probabilities|areas)\.csv"
SIDE_FILES[r"trajectories\.h5"] = r"trajectories(?:_tidy)?\.(?:npy|csv|parquet)"


@register_format(
    "idtracker", *SUFFIXES, signature=lambda path: holds(path, "trajectories", "id_probabilities")
)
def read_hdf5(path: Path, options: TrackOptions) -> Table:
    with open_hdf5(path) as file:
        position = file["trajectories"][()][:, :, None]
        sure = file["id_probabilities"][()].reshape(position.shape[:3])
        labels = texts(file.attrs.get("identities_labels", np.arange(position.shape[1]) + 1))
        rate = float(file.attrs.get("frames_per_second", 0))
    table = pose_table(str(path), "HDF5", ("frame", np.arange(len(position))), position, sure, labels, [""])
    return replace(table, tool="idtracker.ai", options={"frame_rate": rate} if 0 < rate < np.inf else {})


def _attributes(sheet: Sheet) -> Path:
    return Path(sheet.source).with_name("attributes.json")


def _is_idtracker(sheet: Sheet) -> bool:
    # Anyone might name columns x1 and y1, and in any unit.
    return sheet.has("x1", "y1") and _attributes(sheet).is_file()


@register_format("idtracker", signature=_is_idtracker)
def read_csv(sheet: Sheet, options: TrackOptions) -> Table:
    table = sheet.table()
    numbers = [name[1:] for name in table.header if name[:1] == "x" and name[1:].isdecimal()]
    labels = numbers
    with suppress(OSError, ValueError, KeyError, TypeError), _attributes(sheet).open("rb") as stream:
        labels = texts(json.loads(stream.read(1_000_000))["identities_labels"] or numbers)
    points = [
        Point(label, "", {axis: Coordinate(table.header.index(axis + number), "px") for axis in "xy"})
        for number, label in zip(numbers, labels, strict=True)
    ]
    return replace(table, tool="idtracker.ai", points=points)
