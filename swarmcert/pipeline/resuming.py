"""Whether a command is the one that began a folder."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import swarmcert
from swarmcert.config.overrides import apply_overrides
from swarmcert.config.scenario import Analysis, Scenario
from swarmcert.core.errors import InputError
from swarmcert.core.wording import counted, option
from swarmcert.games import Game
from swarmcert.runs import claim, layout

_MARK = "\0stated"


def stated_difference(before: Mapping[str, Any], now: Mapping[str, Any], keys: Iterable[str]) -> str | None:
    """The first difference under any of the dotted `keys`, which may use names and `*` as `set` does."""
    marked: set[str] = set()
    for key in keys:
        with suppress(InputError):
            marked |= {
                at for at, entry in claim.flatten(apply_overrides(now, {key: _MARK})) if entry == _MARK
            }
    prefixes = tuple(f"{key}." for key in marked - {"format_version"})
    return claim.first_difference(before, now, counts=lambda key: f"{key}.".startswith(prefixes))


def _with_new_defaults(previous: Mapping[str, Any]) -> dict[str, Any]:
    """The stored settings, and the defaults of those that have been added since."""
    stored = dict(previous["settings"])
    if previous["kind"] not in ("simulation", "recording"):
        return stored
    if stored.get("game"):
        stored["game"] = Game.from_table(stored["game"], layout.SUMMARY).model_dump(mode="json")
    kind = Scenario if previous["kind"] == "simulation" else Analysis
    known = {key: stored[key] for key in kind.model_fields if key in stored}
    return stored | kind.from_table(known, layout.SUMMARY).model_dump(mode="json")


def check_resumable(
    folder: Path,
    previous: Mapping[str, Any],
    settings: Mapping[str, Any],
    older_difference: Callable[[Path, Mapping[str, Any]], str | None],
) -> None:
    """`older_difference` judges a finished folder of an older format, which had other presets."""
    began_with, older = (
        previous["versions"]["swarmcert"],
        previous["format_version"] < layout.OLDEST_RESUMABLE,
    )
    if (
        not previous["complete"]
        and previous["kind"] != "study"
        and (older or began_with != swarmcert.__version__)
    ):
        raise InputError(
            f"cannot resume {folder}: another release of swarmcert began it (version {began_with}, format "
            f"{previous['format_version']}), and this one would go on differently. It still opens, with "
            f"{counted(previous['frames'], 'frame')}; finish it with that release, choose another "
            f"{option('out')}, or start afresh with {option('overwrite', True)}"
        )
    previous = {**previous, "settings": _with_new_defaults(previous)}
    difference = claim.first_difference(previous["settings"], settings)
    if difference is not None and older:
        difference = older_difference(folder, previous)
    if difference is not None:
        raise InputError(
            f"cannot resume {folder}: {difference}; repeat the original command with "
            f"{option('resume', True)}, or start afresh with {option('overwrite', True)}"
        )
