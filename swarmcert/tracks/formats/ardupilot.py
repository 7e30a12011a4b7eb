"""ArduPilot's DataFlash log: the autopilot's own estimate (POS), or else the first receiver's fixes (GPS)."""

import contextlib
import io
from dataclasses import replace
from pathlib import Path

import numpy as np

from swarmcert.core.errors import InputError
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.table import Table, columns_table
from swarmcert.tracks.registry import register_format, require
from swarmcert.tracks.sizes import check_messages

_FIX_IN_3D = 3


def _is_dataflash(path: Path) -> bool:
    with path.open("rb") as stream:
        return b"\xa3\x95\x80" in stream.read(4096)  # The mark of a message that defines others.


@register_format("ardupilot", ".bin", signature=_is_dataflash)
def read_dataflash(path: Path, options: TrackOptions) -> Table:
    logs = require("pymavlink.DFReader", path, "robots")
    rows: dict[str, list[tuple[float, ...]]] = {"POS": [], "GPS": []}
    noise = io.StringIO()
    with (
        contextlib.redirect_stdout(noise),
        contextlib.redirect_stderr(noise),
        logs.DFReader_binary(str(path)) as log,
    ):
        check_messages(sum(log.counts[log.name_to_id[n]] for n in rows if n in log.name_to_id), str(path))
        while fix := log.recv_match(type=list(rows)):
            if getattr(fix, "I", 0) == 0 and getattr(fix, "Status", _FIX_IN_3D) >= _FIX_IN_3D:
                rows[fix.get_type()].append((fix._timestamp, fix.Lng, fix.Lat, fix.Alt))
    if not (fixes := rows["POS"] or rows["GPS"]):
        raise InputError(f"{path} has no POS message and no GPS fix; check that it is ArduPilot's, and whole")
    header = ["time (s)", "lon", "lat", "height-above-msl (m)"]
    form = "POS messages" if rows["POS"] else "GPS messages"
    table = columns_table(str(path), header, list(np.array(fixes).T), form)
    if not rows["GPS"]:
        table.doubts.append(f"{path} has no GPS time, so its clock is not that of any other log")
    if "bad" in noise.getvalue().lower():
        table.doubts.append(f"{path} is damaged, and some fixes may be lost or wrong; copy it again")
    return replace(table, tool="ArduPilot", options={"repeats": "first"})
