"""`run`: a scenario, simulated and certified."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from swarmcert.config.overrides import Overrides
from swarmcert.config.scenario import Scenario, ScenarioLike, gather_changes, read_draft
from swarmcert.core.errors import InputError
from swarmcert.core.progress import Progress, silent
from swarmcert.pipeline.limits import JobSize
from swarmcert.pipeline.resuming import stated_difference
from swarmcert.pipeline.stream import Job, Source, execute, output_folder
from swarmcert.pipeline.studies import execute_study
from swarmcert.pipeline.workers import Staffing
from swarmcert.runs.reader import Run
from swarmcert.simulation.policies import FlockPolicy, PursuerPolicy

if TYPE_CHECKING:
    from swarmcert.certification import FrameCertifier

_POLICIES = ("flock_policy", "pursuer_policy")


def run(
    scenario: ScenarioLike,
    *,
    out: str | os.PathLike[str] | None = None,
    seed: int | None = None,
    agents: int | None = None,
    duration: float | None = None,
    set: Overrides | None = None,
    render: bool = True,
    gif: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    flock_policy: FlockPolicy | Mapping[str, FlockPolicy] | None = None,
    pursuer_policy: PursuerPolicy | Mapping[str, PursuerPolicy] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
) -> Run:
    """Simulate a preset or a TOML file, certify every frame, and write the run folder `out`.

    `set` changes settings by dotted key, as in `{"flocks.*.safety_filter": True}`. A policy steers every
    flock or pursuer, or, in a mapping, those that are named. `out` defaults to `outputs/<scenario>`.
    `workers` is a number of local processes, and `scheduler` the address of a Dask cluster; by default a long
    run uses every core. The frames and tables are the same either way.
    """
    staffing = Staffing(workers, scheduler)
    changes = gather_changes(set, seed=seed, agents=agents, duration=duration)
    draft = read_draft(scenario).changed(changes)
    folder = output_folder(out, draft.stem)
    if draft.is_study:
        if gif or flock_policy or pursuer_policy or staffing.wanted(0, 0):
            raise InputError(
                f"{draft.source} is a study, with no motion to steer, animate or share out; drop that option"
            )
        return execute_study(
            draft, folder, overwrite=overwrite, resume=resume, render=render, progress=progress
        )
    job = plan(draft.checked(), draft.source, flock_policy, pursuer_policy, draft.stated)
    flags = {"overwrite": overwrite, "resume": resume, "render": render, "gif": gif}
    return execute(job, folder, **flags, progress=progress, staffing=staffing)


def plan(
    scenario: Scenario,
    source: str,
    flock_policy: Any = None,
    pursuer_policy: Any = None,
    stated: Sequence[str] = (),
) -> Job:
    """Check that the scenario is within the limits, and describe the work."""
    agents = sum(flock.count for flock in scenario.flocks)
    point_masses = sum(flock.count for flock in scenario.flocks if flock.acceleration is not None)
    cast = agents, len(scenario.flocks), len(scenario.pursuers)
    size = JobSize("simulation", *cast, scenario.frame_count, point_masses, scenario.storage == "compact")
    size.check(source)
    roster = scenario.roster()
    flock_policies = _by_row(flock_policy, roster.flocks, "flock_policy")
    pursuer_policies = _by_row(pursuer_policy, roster.pursuers, "pursuer_policy")
    settings = scenario.model_dump(mode="json")
    for key, policies in zip(_POLICIES, (flock_policies, pursuer_policies), strict=True):
        if policies:
            settings[key] = {row: _name_of(policy) for row, policy in policies.items()}
    header = {"name": scenario.name, "description": scenario.description, "seed": scenario.seed}
    return Job(
        size,
        roster,
        scenario,
        {**header, "settings": settings},
        lambda certifier: _simulator(scenario, certifier, flock_policies, pursuer_policies),
        lambda: np.arange(size.frames) / scenario.frame_rate,
        lambda _, previous: _older_difference(previous, settings, stated),
    )


def _older_difference(
    previous: Mapping[str, Any], now: Mapping[str, Any], stated: Sequence[str]
) -> str | None:
    if previous["kind"] != "simulation":
        return f"it holds a {previous['kind']}"
    cast = ("name", "seed", "duration", "flocks.*.count", "pursuers.*.name", *_POLICIES)
    return stated_difference(previous["settings"], now, (*cast, *stated))


def _name_of(policy: Callable[..., Any]) -> str:
    return getattr(policy, "__qualname__", type(policy).__qualname__)


def _by_row(given: Any, names: Sequence[str], option: str) -> dict[int, Any]:
    if given is None:
        return {}
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    for name, policy in by_name.items():
        if name not in names:
            raise InputError(f"{option} names {name!r}, which the scenario lacks; it has {list(names)}")
        if not callable(policy):
            raise InputError(f"{option} is {policy!r}; give a function, or a mapping from names to functions")
    return {names.index(name): policy for name, policy in by_name.items()}


def _simulator(
    scenario: Scenario,
    certifier: FrameCertifier,
    flock_policies: Mapping[int, FlockPolicy],
    pursuer_policies: Mapping[int, PursuerPolicy],
) -> Source:
    from swarmcert import certification
    from swarmcert.simulation import Simulator

    flocks: dict[int, list[FlockPolicy]] = {row: [policy] for row, policy in flock_policies.items()}
    for row, flock in enumerate(scenario.flocks):
        # Last, so that it guards a user's policy too.
        if flock.safety_filter:
            flocks.setdefault(row, []).append(certification.SafetyFilter(certifier, scenario.step))
    pursuers: dict[int, list[PursuerPolicy]] = {row: [policy] for row, policy in pursuer_policies.items()}
    for row, pursuer in enumerate(scenario.pursuers):
        if pursuer.guidance == "optimal":
            pursuers.setdefault(row, []).insert(0, certification.OptimalPursuer(certifier, scenario.step))
    guard = None
    if scenario.shield and certifier.roster.agent_count:
        from swarmcert.pipeline.shielding import ShieldGuard

        guard = ShieldGuard(scenario)
    return Simulator(scenario, flock_policies=flocks, pursuer_policies=pursuers, guard=guard)
