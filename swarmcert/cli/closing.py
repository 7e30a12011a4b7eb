"""The short summary with which a command ends."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from swarmcert.cli.display import complain, say, show_facts, show_table
from swarmcert.core.wording import by, counted, percent

if TYPE_CHECKING:
    import pandas as pd

    from swarmcert.runs import Run

_MOST_ROWS = 30


def _verdict_facts(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    verdicts, games = summary["verdicts"], summary["games"]
    if not (summary["roster"]["pursuers"] or summary["roster"].get("obstacles")):
        yield "verdicts", "no pursuer, so nothing was certified"
        return
    shares = (f"{percent(verdicts['shares'][name])} {name}" for name in ("SAFE", "UNSAFE", "UNDETERMINED"))
    yield "verdicts", f"{sum(verdicts['counts'].values()):,}: {', '.join(shares)}"
    yield (
        "in reach",
        f"{verdicts['in_reach']:,}, of which {percent(verdicts['undetermined_in_reach'])} UNDETERMINED",
    )
    if verdicts["not_safe"]:
        share = percent(verdicts["undetermined_of_not_safe"])
        yield "not SAFE", f"{verdicts['not_safe']:,} among live agents, of which {share} UNDETERMINED"
    if missing := verdicts["bases"]["missing_data"]:
        yield "missing", f"{missing:,} are UNDETERMINED for missing data"
    margin = max((max(row["safe"], row["unsafe"]) for row in summary["margins"]), default=0)
    if games["distinct"]:
        yield (
            "games",
            f"{games['solved']} solved, {games['cached']} from the cache; margin up to {margin:.3g}",
        )
    if summary["kind"] == "simulation":
        removed = verdicts["bases"]["removed"]
        since = f"; {removed:,} of the UNSAFE verdicts are of agents already removed" if removed else ""
        yield "captures", f"{summary['captures']:,}{since}"
    elif breaks := summary["limit_breaks"]:
        if not any(side["any"] for side in breaks.values()):
            yield "limits", "the recording keeps within the game's limits"
        if frames := breaks["pursuer"].get("reach_frames"):
            share = breaks["pursuer"]["left_reach"]
            fact = f"was left from {percent(share)} of" if share else "held from all"
            yield "reach", f"the pursuers' reach, which the proofs assume, {fact} {frames:,} frames"


def _incident_facts(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if summary["kind"] == "simulation" and summary["roster"].get("obstacles"):
        hits = summary["hits"]
        yield "hits", f"{hits['agents']:,} by agents and {hits['pursuers']:,} by pursuers, on obstacles"
    if summary["collisions"] is not None:
        yield (
            "collided",
            f"{summary['collisions']:,} times nearer than {by(summary['settings']['separation'])}",
        )
    if shield := summary["shield"]:
        live = sum(summary["verdicts"]["counts"].values()) - summary["verdicts"]["bases"]["removed"]
        share = percent(shield["interventions"] / max(live, 1))
        yield "shield", f"steered in {share} of agent-frames; {shield['unguaranteed']:,} had no guarantee"


def _files_fact(run: Run) -> tuple[str, str]:
    from swarmcert.runs.claim import own_names

    return "wrote", f"{run.path}: {', '.join(own_names(run.path, run.summary))}"


def close_run(run: Run) -> None:
    summary = run.summary
    if summary["kind"] == "study":
        say(summary["name"], "bold")
        for line in summary.get("lines", ()):
            say(f"  {line}")
        show_facts([_files_fact(run)])
        return
    cast = f"{counted(summary['agents'], 'agent')}, {counted(len(summary['roster']['pursuers']), 'pursuer')}"
    say(f"{summary['name']}: {cast}, {counted(len(run), 'frame')} over {summary['duration']:g} s", "bold")
    events = ", ".join(f"{count} {kind}" for kind, count in summary["events"].items())
    timings = ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in summary["timings"].items())
    facts = [*_verdict_facts(summary), *_incident_facts(summary)]
    show_facts([*facts, ("events", events or "none"), ("time", timings), _files_fact(run)])
    for note in summary.get("notes", ()):
        say(f"note: {note}")
    for warning in summary.get("warnings", ()):
        say(f"warning: {warning}", "yellow")


def close_sweep(table: pd.DataFrame) -> None:
    from swarmcert.sweeps.manifest import MANIFEST, PLOT, RUNS, TABLE
    from swarmcert.sweeps.table import SUMMARY

    keys, done = table.attrs["varied"], table[table["status"] == "done"]
    failed = table[table["status"] != "done"]
    say(
        f"{counted(len(table), 'run')}: {len(done)} done ({table.attrs['skipped']} of them earlier), "
        f"{len(failed)} failed; {counted(table.attrs['solved'], 'game')} solved",
        "bold",
    )
    groups = list(done.groupby(keys, sort=False, dropna=False)) if keys else [((), done)]
    if len(done) and len(groups) <= _MOST_ROWS:
        rows = (
            [
                *map(str, values),
                str(len(runs)),
                f"{runs['captures'].mean():.1f}",
                percent(runs["unsafe_share"].mean()),
                f"{runs['events'].mean():.1f}",
            ]
            for values, runs in groups
        )
        show_table([*keys, "runs", "mean captures", "UNSAFE", "events"], rows)
    show_facts([("wrote", f"{table.attrs['path']}: {', '.join((TABLE, SUMMARY, PLOT, MANIFEST, RUNS))}")])
    for _, row in failed.head(_MOST_ROWS).iterrows():
        complain(
            f"{', '.join(f'{key}={row[key]}' for key in [*keys, 'seed'])}: {row['error']}", label="failed"
        )
