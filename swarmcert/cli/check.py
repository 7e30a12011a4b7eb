"""The command that proves a flight plan."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from swarmcert.cli.display import progress_bars, say, show_facts, show_table
from swarmcert.cli.flags import Changes, Flag, Out, Overwrite, Render, app
from swarmcert.cli.track_flags import track_flags
from swarmcert.config.overrides import parse_value
from swarmcert.tracks import TrackOptions

_MOST_ROWS = 12


def _show(table: Any) -> None:
    rows = table.head(_MOST_ROWS).map(lambda cell: cell if isinstance(cell, str) else f"{cell:.3f}")
    if len(table):
        show_table(list(table), rows.to_numpy())
    if len(table) > _MOST_ROWS:
        say(f" and {len(table) - _MOST_ROWS:,} more")


def _tell(found: Any, lead: str = "") -> None:
    say(f"{lead}{found}", "bold green" if found.ok else "bold red")
    _show(found.conflicts)
    _show(found.breaches)
    for warning in found.warnings:
        say(f"warning: {warning}", "yellow")


@app.command()
@track_flags
def check(
    plan: Annotated[list[Path], Argument(help="Polynomial files or their folder, a show, or tracks.")],
    separation: Annotated[str, Option(metavar="D[,H]", help="To keep: across, and up and down.")] = "",
    rules: Annotated[Path | None, Option(metavar="FILE", help="A vehicle and obstacles, in TOML.")] = None,
    clock_error: Annotated[float | None, Option(metavar="S", help="How early or late a drone is.")] = None,
    repair: Annotated[bool, Flag("--repair", help="If it fails, write one that passes.")] = False,
    out: Out = None,
    changes: Changes = None,
    render: Render = True,
    overwrite: Overwrite = False,
    *,
    options: TrackOptions,
) -> None:
    """Prove a flight plan for every instant, and repair it. The status is 1 if it fails."""
    from swarmcert import checking
    from swarmcert.config.settings_files import read_table
    from swarmcert.pipeline.stream import output_folder
    from swarmcert.plans.proving import Rules

    table = read_table(rules) if rules else {}
    if separation:
        axes = [parse_value(axis) for axis in separation.split(",")]
        table["separation"] = axes if axes[1:] else axes[0]
    table |= {} if clock_error is None else {"clock_error": clock_error}
    given = dict(Rules.from_table(table, str(rules or "options"))) | options.model_dump(exclude_unset=True)
    folder = output_folder(out, f"{plan[0].resolve().stem}-check")
    with progress_bars() as progress:
        found = checking.check(
            plan, out=folder, set=changes, render=render, overwrite=overwrite, progress=progress, **given
        )
    for line in found.understood:
        say(line)
    _tell(found)
    show_facts([("wrote", str(folder))])
    if repair and not found.ok:
        say("Repairing")
        found = found.repair(folder / "repaired", overwrite=overwrite)
        _show(found.moved)
        _tell(found, "After these moves, read back from the files: ")
        show_facts([("wrote", str(folder / "repaired"))])
    raise typer.Exit(0 if found.ok else 1)
