"""A checked plan as a run folder. The frames only show it; the tables and the events hold what was proved."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from swarmcert.config.overrides import apply_overrides, as_mapping
from swarmcert.config.scenario import Analysis
from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.core.text import spreadsheet_safe
from swarmcert.core.wording import option
from swarmcert.games import Roster
from swarmcert.pipeline import draw_run
from swarmcert.pipeline.limits import JobSize
from swarmcert.pipeline.stream import Job, execute
from swarmcert.plans.curves import Plan
from swarmcert.plans.limits import LIMITS
from swarmcert.plans.proving import Findings, Rules
from swarmcert.runs import Run, claim, layout, open_run, totals
from swarmcert.runs.tables import Log, columns_of, lines_of

if TYPE_CHECKING:
    from swarmcert.checking.checks import Check

_FRAME_RATE, _MOST_FRAMES, _MOST_AGENT_FRAMES = 25, 2400, 3_000_000
_DEFAULTS = {"render": {"figure": "multirotor", "length_unit": "m"}, "topology": {"volume": False}}


class _Flight:
    """A plan as a `Source`. It is quick to fly again, so it has no state."""

    def __init__(self, plan: Plan, times: Array) -> None:
        self._plan, self._times = plan, times

    def __iter__(self) -> Iterator[Frame]:
        drones, nobody = np.arange(len(self._plan.names)), np.empty((0, 3))
        for time in self._times.tolist():
            place, soon = self._plan.at(drones, [[time], [time + 1e-4]])
            velocity, still = (soon - place) / 1e-4, np.zeros(len(drones))
            heading = np.arctan2(velocity[:, 1], velocity[:, 0])
            yield Frame(time, place, velocity, heading, still, still > 0, nobody, nobody, np.empty(0))

    def state(self) -> dict[str, Array]:
        return {}

    def restore(self, state: Mapping[str, Array]) -> None: ...


def _add_findings(run: Run, check: Check, found: Findings, times: Array) -> None:
    summary, events = run.summary, []
    for kind, table in ("conflict", check.conflicts), ("breach", check.breaches):
        events += table.assign(type=kind, set="", duration=table.end - table.start).to_dict("records")
    for number, event in enumerate(events, sum(summary["events"].values())):
        event["id"] = number
    frames = np.searchsorted(times[:-1], found.conflicts.time)
    rows = {layout.EVENTS: events, layout.COLLISIONS: found.conflicts.assign(frame=frames).to_dict("records")}
    for name, own in rows.items():
        log = Log(run.path / name, summary["files"].get(name, 0), columns_of(name, own))
        log.write(lines_of(name, own))
        summary["files"][name] = log.size
    totals.count_rows(summary, rows)
    for name, table in zip(claim.PLAN_TABLES, (check.conflicts, check.breaches, check.extremes), strict=True):
        safe = table.map(lambda cell: spreadsheet_safe(cell) if isinstance(cell, str) else cell)
        safe.to_csv(run.path / name, index=False)
    layout.write_summary(run.path, summary)


def write_run(check: Check, plan: Plan, rules: Rules, found: Findings, folder: Path, **how: Any) -> Run:
    """`how` has `check`'s arguments `set`, `render`, `overwrite` and `progress`."""
    analysis = Analysis.from_table(apply_overrides(_DEFAULTS, as_mapping(how.pop("set"))), option("set"))
    (begin, end), count, render = plan.span, len(plan.names), how.pop("render")
    frames = min(round((end - begin) * _FRAME_RATE), _MOST_FRAMES, _MOST_AGENT_FRAMES // count) + 1
    times = np.linspace(begin, end, frames)
    roster = Roster(("flock",), (count,), (), ((),), tuple(plan.names), rules.obstacles)
    side_by_side = rules.spacing.required + rules.spacing.error
    limits = {"distance": side_by_side, **dict(zip(LIMITS, rules.limits, strict=True))}
    header = {
        "name": folder.absolute().name,
        "description": "",
        "seed": None,
        "understood": list(check.understood),
        "warnings": check.warnings,
        "limit_breaks": None,
        "plan": {"ok": check.ok, "verdict": str(check), "limits": limits},
        "settings": rules.model_dump(mode="json") | analysis.model_dump(mode="json"),
    }
    size, source = JobSize("recording", count, 1, 0, frames), _Flight(plan, times)
    job = Job(size, roster, analysis, header, lambda _: source, lambda: times, lambda *_: None)
    run = execute(job, folder, resume=False, render=False, gif=False, **how)
    with claim.locked(folder):
        _add_findings(run, check, found, times)
    if render:
        draw_run(folder, progress=how["progress"])
    return open_run(folder)
