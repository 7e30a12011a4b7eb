"""The names in a run folder, and `summary.json`, which says how much of the rest is finished.

The summary is replaced in one step, after the data that it counts. Whatever stops a run, the folder
is therefore valid up to the summary's counts, and readers ignore anything beyond them.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from swarmcert.core.errors import InputError
from swarmcert.core.files import find_stamped, write_json
from swarmcert.core.settings import Settings
from swarmcert.core.wording import option
from swarmcert.games import Game, Roster
from swarmcert.games.obstacles import Obstacles
from swarmcert.games.pursuit import Model

FORMAT = "swarmcert run"
FORMAT_VERSION = 3
OLDEST_RESUMABLE = 2
"""Version 3 only added to version 2: a basis, columns of events, and the tables of a plan."""

OUTPUTS = Path("outputs")
SUMMARY = "summary.json"
FRAMES = "frames.zarr"
EVENTS = "events.jsonl"
LINEAGE = "lineage.jsonl"
TOPOLOGY = "topology.csv"
MEASURES = "measures.csv"
CAPTURES = "captures.csv"
HITS = "hits.csv"
COLLISIONS = "collisions.csv"
CERTIFICATES = "certificates.csv"
CHECKPOINT = ".checkpoint.npz"
ANIMATION = "animation.mp4"
GIF = "animation.gif"
REPORT = "report.html"
STILLS = "still-*.png"


class _Surroundings(Settings):
    """What a roster holds beside its names and its games."""

    obstacles: Obstacles = ()
    vehicles: tuple[Model, ...] = ()
    horizon: float | None = None
    gust: float = 0.0


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report whatever goes wrong in reading a part of a run folder as damage to it."""
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"{path} is missing or damaged ({error}); copy the whole folder again, "
            f"or repeat the run with {option('overwrite', True)}"
        ) from error


def find_summary(folder: Path) -> dict[str, Any] | None:
    return find_stamped(folder / SUMMARY, FORMAT, FORMAT_VERSION)


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    """A summary that was read keeps its own version, which is that of the files beside it."""
    write_json(folder / SUMMARY, {"format": FORMAT, "format_version": FORMAT_VERSION, **summary})


def roster_table(roster: Roster) -> dict[str, Any]:
    """The roster as JSON. Agents' names, which may be millions, are kept in the frames instead."""
    for name in (*roster.flocks, *roster.pursuers):
        if "\0" in name:
            raise InputError(f"the name {name!r} holds a NUL character, which a table cannot; leave it out")
    for model in (*roster.agent_models, *roster.pursuer_models):
        if model is not None:
            model.drive_for("a run folder")
    return {
        "flocks": roster.flocks,
        "flock_sizes": roster.flock_sizes,
        "pursuers": roster.pursuers,
        "games": [[game.model_dump(mode="json") for game in games] for games in roster.games],
        **_Surroundings(**{name: getattr(roster, name) for name in _Surroundings.model_fields}).model_dump(
            mode="json"
        ),
    }


def roster_from_table(table: Mapping[str, Any], agent_ids: Sequence[str] | None) -> Roster:
    games = tuple(tuple(Game.from_table(game, SUMMARY) for game in games) for games in table["games"])
    around = {name: table[name] for name in _Surroundings.model_fields if name in table}
    if "vehicles" not in around and games and all(games):
        # Version 1 has them in its games alone.
        around = {"vehicles": [row[0].evader for row in games], "horizon": games[0][0].horizon}
    return Roster(
        flocks=tuple(table["flocks"]),
        flock_sizes=tuple(table["flock_sizes"]),
        pursuers=tuple(table["pursuers"]),
        games=games,
        agent_ids=agent_ids,
        **dict(_Surroundings.from_table(around, SUMMARY)),
    )
