"""The commands that make many runs."""

from typing import Annotated, Any

import typer
from typer import Option

from swarmcert.cli.closing import close_sweep
from swarmcert.cli.display import progress_bars, say
from swarmcert.cli.flags import (
    Agents,
    Changes,
    Duration,
    Flag,
    Method,
    Out,
    ProvedOnly,
    Render,
    ScenarioName,
    Scheduler,
    Tracks,
    Workers,
    app,
    flag_changes,
)
from swarmcert.cli.track_flags import track_flags
from swarmcert.tracks import TrackOptions


@app.command()
def sweep(
    scenario: ScenarioName,
    seeds: Annotated[
        str | None, Option(metavar="N|A-B|A,B", help="A count of seeds from 0, a range, or a list.")
    ] = None,
    vary: Annotated[
        list[str] | None, Option(metavar="KEY=A,B,C", help="A setting and its values. Repeat it for a grid.")
    ] = None,
    out: Out = None,
    agents: Agents = None,
    duration: Duration = None,
    changes: Changes = None,
    method: Method = None,
    proved_only: ProvedOnly = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    render: Render = False,
    overwrite: Annotated[bool, Flag("--overwrite", help="Repeat finished runs too.")] = False,
) -> None:
    """Run a scenario over seeds and a grid of settings, into one table. Exits with 1 if a run fails."""
    with progress_bars(
        "the finished runs are kept, and the same command (without --overwrite) continues"
    ) as bars:
        from swarmcert import sweeps

        table = sweeps.sweep(
            scenario,
            seeds=seeds,
            vary=vary or (),
            out=out,
            agents=agents,
            duration=duration,
            set=flag_changes(changes, method, proved_only),
            workers=workers,
            scheduler=scheduler,
            render=render,
            overwrite=overwrite,
            progress=bars,
        )
    close_sweep(table)
    raise typer.Exit(0 if (table["status"] == "done").all() else 1)


@app.command()
@track_flags
def calibrate(
    tracks: Tracks,
    out: Out = None,
    by_distance: Annotated[bool, Flag("--by-distance", help="Fit a range, not a count.")] = False,
    trials: Annotated[int, Option(metavar="N", help="The simulations to spend on the fit.")] = 600,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Annotated[bool, Flag("--overwrite", help="Replace the fit that is in the folder.")] = False,
    *,
    options: TrackOptions,
) -> None:
    """Fit the simulator's flock to a recording, and write it as a scenario."""
    with progress_bars("the same command (without --overwrite) continues the fit") as bars:
        from swarmcert.calibration import calibrate

        given: dict[str, Any] = options.model_dump(exclude_unset=True)
        given |= {"workers": workers, "scheduler": scheduler}
        given |= {"by_distance": by_distance, "trials": trials, "overwrite": overwrite}
        calibrate(tracks, out=out, progress=bars, report=say, **given)
