"""Scenario files: a world to simulate, and how to certify, track and draw it."""

from __future__ import annotations

import difflib
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, TypeAlias

from swarmcert.config.overrides import Overrides, apply_overrides, as_mapping, dotted_keys
from swarmcert.config.presets import preset_files
from swarmcert.config.settings_files import read_table
from swarmcert.core.errors import InputError
from swarmcert.core.files import check_version
from swarmcert.core.settings import Settings
from swarmcert.core.wording import option
from swarmcert.render import RenderSettings
from swarmcert.simulation import World
from swarmcert.solver.options import SolverSettings
from swarmcert.topology import TopologySettings
from swarmcert.tracks.registry import track_suffixes

FORMAT_VERSION = 2


class CertifySettings(Settings):
    proved_only: bool = True
    """Call an agent SAFE only on a proof, never on the table's estimate."""
    tighten: bool = False
    """Seek the best proved bound for every agent, even where the verdict is already settled."""
    time_to_act: bool = False
    """Find how long each agent may hold its course and still have a proved escape."""


class Analysis(Settings):
    """What is done with frames, simulated or recorded."""

    solver: SolverSettings = SolverSettings()
    certify: CertifySettings = CertifySettings()
    topology: TopologySettings = TopologySettings()
    render: RenderSettings = RenderSettings()


class Scenario(Analysis, World):
    format_version: int = FORMAT_VERSION
    name: str = "scenario"
    description: str = ""
    storage: Literal["full", "compact"] = "full"
    """`compact` rounds the agents whose verdicts and proofs that cannot change."""


ScenarioLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | Scenario
"""A preset's name, a TOML file, the table of such a file, or a `Scenario`."""


@dataclass(frozen=True)
class Draft:
    """A scenario's table before it is checked."""

    table: dict[str, Any]
    source: str
    """What error messages call it."""
    stem: str
    """What its output folder is called by default."""
    agents: int | None = None
    stated: tuple[str, ...] = ()
    """The dotted keys that the user gave, apart from those that a preset or a default fills in."""

    @property
    def is_study(self) -> bool:
        return "study" in self.table

    def changed(self, changes: Mapping[str, Any]) -> Draft:
        """With `changes` by dotted key. The key `agents` resizes the flocks in proportion."""
        if not changes:
            return self
        source = f"{self.source} with " + ", ".join(f"{key}={value}" for key, value in changes.items())
        changes = dict(changes)
        agents = self.agents if self.is_study else changes.pop("agents", self.agents)
        table, stated = apply_overrides(self.table, changes), (*self.stated, *changes)
        return replace(self, table=table, source=source, agents=agents, stated=stated)

    def check_version(self) -> None:
        check_version(self.table.get("format_version", FORMAT_VERSION), FORMAT_VERSION, self.source)

    def checked(self) -> Scenario:
        if self.is_study:
            raise InputError(f"{self.source} is a study, not a simulation; give it to `swarmcert run`")
        if "evader" in self.table:
            raise InputError(
                f"{self.source} is a game, not a scenario; certify tracks with it, as {option('game')}"
            )
        self.check_version()
        scenario = Scenario.from_table({"name": self.stem, **self.table}, self.source)
        if self.agents is None:
            return scenario
        if not isinstance(self.agents, int) or isinstance(self.agents, bool) or self.agents < 0:
            raise InputError(f"{self.source}: agents is {self.agents!r}; give a whole number, 0 or more")
        return scenario.with_agents(self.agents)


def preset_name(typed: str) -> str:
    return typed.lower().replace("_", "-")


def _find_file(given: str | os.PathLike[str]) -> Path:
    presets, path, name = preset_files(), Path(given).expanduser(), preset_name(str(given))
    if isinstance(given, str) and name in presets:
        return presets[name]
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a scenario's TOML file, or the name of a preset")
    if not path.exists():
        near = (
            [f"{given}.toml"] if Path(f"{path}.toml").exists() else difflib.get_close_matches(name, presets)
        )
        remedy = f"did you mean {near[0]!r}?" if near else f"the presets are {', '.join(presets)}"
        raise InputError(f"{str(given)!r} is neither a file nor a preset; {remedy}")
    return path


def read_draft(scenario: ScenarioLike) -> Draft:
    if isinstance(scenario, Scenario):
        stated = dotted_keys(scenario.model_dump(mode="json", exclude_unset=True))
        draft = Draft(scenario.model_dump(mode="json"), "scenario", "scenario", stated=stated)
    elif isinstance(scenario, Mapping):
        draft = Draft(dict(scenario), "scenario", "scenario", stated=dotted_keys(scenario))
    elif isinstance(scenario, str | os.PathLike):
        path = _find_file(scenario)
        try:
            table = read_table(path)
        except InputError:
            if path.suffix.lower() not in track_suffixes():
                raise
            raise InputError(f"{path} holds tracks, not a scenario; give it to `swarmcert certify`") from None
        stated = () if path in preset_files().values() else dotted_keys(table)
        draft = Draft(table, str(scenario), path.stem, stated=stated)
    else:
        raise InputError(f"the scenario is {scenario!r}; give a preset's name, a TOML file or a Scenario")
    # Before the keys are checked: a newer file's new keys are no spelling mistake.
    draft.check_version()
    return draft


def gather_changes(overrides: Overrides | None, **keywords: Any) -> dict[str, Any]:
    """`overrides`, and then those of the keywords that were given."""
    return as_mapping(overrides) | {key: value for key, value in keywords.items() if value is not None}


def load_scenario(
    scenario: ScenarioLike,
    *,
    seed: int | None = None,
    agents: int | None = None,
    duration: float | None = None,
    set: Overrides | None = None,
) -> Scenario:
    """The checked settings that `run` would use, given the same arguments."""
    changes = gather_changes(set, seed=seed, agents=agents, duration=duration)
    return read_draft(scenario).changed(changes).checked()
