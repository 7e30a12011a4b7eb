"""`sweep.json`, which says what is swept, so that runs of unlike settings never share a table."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from swarmcert.config.presets import preset_files
from swarmcert.config.scenario import Draft, ScenarioLike, preset_name, read_draft
from swarmcert.core.errors import InputError
from swarmcert.core.files import find_stamped, write_json
from swarmcert.core.wording import option
from swarmcert.runs.claim import first_difference
from swarmcert.sweeps.grid import fingerprint
from swarmcert.sweeps.table import SUMMARY

FORMAT = "swarmcert sweep"
FORMAT_VERSION = 1
MANIFEST, TABLE, PLOT, RUNS = "sweep.json", "sweep.csv", "sweep.png", "runs"


@dataclass(frozen=True)
class Subject:
    """The scenario that is swept."""

    draft: Draft
    changes: Mapping[str, Any]
    preset: str | None
    """A fingerprint of the preset that it began as, which an upgrade may change."""

    @classmethod
    def read(cls, scenario: ScenarioLike, changes: Mapping[str, Any]) -> Subject:
        draft = read_draft(scenario)
        is_preset = isinstance(scenario, str) and preset_name(scenario) in preset_files()
        return cls(draft.changed(changes), changes, fingerprint(draft.table) if is_preset else None)

    def continued_in(self, folder: Path, *, overwrite: bool) -> Subject:
        """As `folder` stored it, if only an upgrade has changed it since: its runs are named after that."""
        previous = find_stamped(folder / MANIFEST, FORMAT, FORMAT_VERSION)
        if previous is None:
            for name in (MANIFEST, TABLE, SUMMARY, PLOT):
                if os.path.lexists(folder / name):
                    raise InputError(
                        f"{folder / name} is not part of a swarmcert sweep; choose another {option('out')}"
                    )
            return self
        stored = previous["scenario"]
        difference = first_difference(stored, _recorded(self.draft))
        if overwrite or difference is None:
            return self
        # The seed and the pictures may change in a sweep that goes on.
        free = {key: self.draft.table[key] for key in ("seed", "render") if key in self.draft.table}
        table = {key: entry for key, entry in stored.items() if key not in ("agents", "seed", "render")}
        begun = replace(self.draft, table=table | free, agents=stored.get("agents"))
        if not _same_settings(begun, self.draft):
            if not self._changed_by_an_upgrade(begun, previous):
                raise InputError(
                    f"{folder} holds a sweep of other settings: {difference}; choose another "
                    f"{option('out')}, or add {option('overwrite', True)} to replace its table"
                )
            warnings.warn(
                f"{folder} was begun by an earlier swarmcert, and keeps the settings in its {MANIFEST} "
                f"({difference}); for today's, choose another {option('out')}",
                stacklevel=3,
            )
        return replace(self, draft=begun, preset=previous.get("preset", "earlier"))

    def _changed_by_an_upgrade(self, begun: Draft, previous: Mapping[str, Any]) -> bool:
        try:
            if not _same_settings(begun, begun.changed(self.changes)):
                return False
        except InputError:
            return False
        if self.preset is not None:
            same_name = begun.checked().name == self.draft.checked().name
            return same_name and previous.get("preset", "earlier") not in (None, self.preset)
        # A `Scenario` object spells out every default, and this one has changed.
        spelt_out = "proved_only" in begun.table.get("certify", {}) and self.draft.stem == "scenario"
        earlier = spelt_out and previous.get("preset", "earlier") == "earlier"
        return earlier and _same_settings(begun.changed({"certify.proved_only": True}), self.draft)

    def write(self, folder: Path, grid: Mapping[str, Any], seeds: Sequence[int]) -> None:
        stamp = {"format": FORMAT, "format_version": FORMAT_VERSION}
        swept = {"scenario": _recorded(self.draft), "preset": self.preset, "vary": grid, "seeds": seeds}
        write_json(folder / MANIFEST, stamp | swept)


def _recorded(draft: Draft) -> dict[str, Any]:
    return {**draft.table, "agents": draft.agents, "seed": None}


def _same_settings(one: Draft, other: Draft) -> bool:
    """Once every default is filled in."""
    try:
        tables = [
            draft.checked().model_dump(mode="json", exclude={"format_version"}) for draft in (one, other)
        ]
    except InputError:
        return False
    return first_difference(*tables) is None
