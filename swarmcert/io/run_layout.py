"""The names in a run folder, and `summary.json`, which says how much of the rest is finished.

The summary is replaced in one step, after the data that it counts. Whatever stops a run, the folder
is therefore valid up to the summary's counts, and readers ignore anything beyond them.
"""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from swarmcert.errors import InputError
from swarmcert.frames import Roster
from swarmcert.games import Game

FORMAT = "swarmcert run"
FORMAT_VERSION = 1

OUTPUTS = Path("outputs")
SUMMARY = "summary.json"
FRAMES = "frames.zarr"
EVENTS = "events.jsonl"
LINEAGE = "lineage.jsonl"
TOPOLOGY = "topology.csv"
MEASURES = "measures.csv"
CAPTURES = "captures.csv"
CERTIFICATES = "certificates.csv"
CHECKPOINT = ".checkpoint.npz"
ANIMATION = "animation.mp4"
GIF = "animation.gif"
REPORT = "report.html"
STILLS = "still-*.png"


def partial_path(path: Path) -> Path:
    return path.with_name(f".{path.name.lstrip('.')}.partial")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once all of it is written."""
    partial = partial_path(path)
    try:
        with partial.open("wb") as file:
            yield file
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def plain(entry: Any) -> Any:
    """`entry` in the types of strict JSON, where a number that is not finite becomes null."""
    if isinstance(entry, Mapping):
        return {str(key): plain(inner) for key, inner in entry.items()}
    if isinstance(entry, np.ndarray | np.generic):
        return plain(entry.tolist())
    if isinstance(entry, list | tuple):
        return [plain(inner) for inner in entry]
    if isinstance(entry, float) and not math.isfinite(entry):
        return None
    return entry


def write_json(path: Path, table: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        file.write(json.dumps(plain(table), indent=2).encode() + b"\n")


def check_version(version: object, newest: int, source: object) -> None:
    if not isinstance(version, int) or isinstance(version, bool) or version < 1:
        raise InputError(f"{source}: format_version is {version!r}; it should be {newest}")
    if version > newest:
        raise InputError(
            f"{source} has format version {version}, and this swarmcert reads up to version {newest}; "
            "upgrade swarmcert"
        )


def find_stamped(path: Path, kind: str, newest: int) -> dict[str, Any] | None:
    """The JSON table at `path` if swarmcert wrote it as a `kind`, otherwise None."""
    try:
        table = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError):
        return None
    if not isinstance(table, dict) or table.get("format") != kind:
        return None
    check_version(table.get("format_version"), newest, path)
    return table


def find_summary(folder: Path) -> dict[str, Any] | None:
    return find_stamped(folder / SUMMARY, FORMAT, FORMAT_VERSION)


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    stamp = {"format": FORMAT, "format_version": FORMAT_VERSION}
    write_json(folder / SUMMARY, {**stamp, **summary, **stamp})


def roster_table(roster: Roster) -> dict[str, Any]:
    """The roster as JSON. Agents' names, which may be millions, are kept in the frames instead."""
    return {
        "flocks": roster.flocks,
        "flock_sizes": roster.flock_sizes,
        "pursuers": roster.pursuers,
        "games": [[game.model_dump(mode="json") for game in games] for games in roster.games],
    }


def roster_from_table(table: Mapping[str, Any], agent_ids: Sequence[str] | None) -> Roster:
    return Roster(
        flocks=tuple(table["flocks"]),
        flock_sizes=tuple(table["flock_sizes"]),
        pursuers=tuple(table["pursuers"]),
        games=tuple(tuple(Game.from_table(game, SUMMARY) for game in games) for games in table["games"]),
        agent_ids=agent_ids,
    )
