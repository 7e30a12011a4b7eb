"""Bags of ROS 1 and 2. Each topic of poses or GPS fixes is an animal; with none, each frame in /tf is."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from swarmcert.core.errors import InputError
from swarmcert.core.wording import listed, option
from swarmcert.tracks.options import TrackOptions
from swarmcert.tracks.parsing.table import Table, columns_table
from swarmcert.tracks.registry import register_format, require
from swarmcert.tracks.sizes import check_messages

_POSES = ("PoseStamped", "PoseWithCovarianceStamped", "Odometry", "PointStamped", "TransformStamped")
_KINDS = (_POSES, ("NavSatFix",), ("TFMessage", "tfMessage"))
"""Only the first of these that a bag has is read, since they do not share coordinates."""


def _fixes(topic: str, message: Any, received: int) -> Iterator[tuple[Any, ...]]:
    """Nanoseconds, id, frame of reference and coordinates."""
    for one in getattr(message, "transforms", [message]):
        place = one
        for member in ("pose", "pose", "position", "point", "transform", "translation"):
            place = getattr(place, member, place)
        stamp = one.header.stamp.sec * 10**9 + one.header.stamp.nanosec or received
        who = (topic if one is message else one.child_frame_id).strip("/")
        if not hasattr(one, "latitude"):
            yield stamp, who, one.header.frame_id.strip("/"), place.x, place.y, place.z
        elif one.status.status >= 0:
            yield stamp, who, "WGS84", one.longitude, one.latitude, one.altitude


@register_format("ros", ".bag", ".mcap", ".db3")
def read_bag(path: Path, options: TrackOptions) -> Table:
    bags, types = (require(f"rosbags.{name}", path, "robots") for name in ("highlevel", "typesys"))
    with bags.AnyReader([path], default_typestore=types.get_typestore(types.Stores.LATEST)) as bag:
        kinds = [[c for c in bag.connections if c.msgtype.rpartition("/")[2] in kind] for kind in _KINDS]
        topics = listed(sorted({c.topic for kind in kinds for c in kind})) or "none"
        wanted = {f"/{topic.strip('/')}" for topic in options.variable}
        kinds = [[c for c in kind if f"/{c.topic.strip('/')}" in wanted or not wanted] for kind in kinds]
        chosen = next(filter(None, kinds), [])
        check_messages(sum(link.msgcount for link in chosen), str(path))
        rows = [
            fix
            for link, received, raw in (bag.messages(chosen) if chosen else ())
            for fix in _fixes(link.topic, bag.deserialize(raw, link.msgtype), received)
        ]
    choose = f"give {option('variable', 'TOPIC')} for each to read; those with positions are: {topics}"
    if not rows or len({link.topic for link in chosen}) < len(wanted):
        raise InputError(f"{path} has no positions of one kind in those topics; {choose}")
    axes = ("lon", "lat", "height-above-ellipsoid (m)") if chosen is kinds[1] else ("x (m)", "y (m)", "z (m)")
    columns = list(zip(*rows, strict=True))
    table = columns_table(str(path), ["time (ns)", "id", "reference", *axes], columns, "a bag")
    if len(references := sorted(set(columns[2]))) > 1 and not options.where:
        table.doubts.append(
            f"{path} has positions in unlike frames ({listed(references)}), which were taken as one; keep "
            f"one, as with {option('where', reference=references[0])}"
        )
    if len(chosen) > 1 and not wanted:
        table.doubts.append(f"{path}: each topic was read as an animal; if some are not, {choose}")
    return replace(table, tool="ROS", options={"repeats": "first"})
