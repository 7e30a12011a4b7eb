"""The commands that make a run. Each imports what it needs, so that `--help` is quick."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from swarmcert.cli.closing import close_run
from swarmcert.cli.display import progress_bars, say, show_table
from swarmcert.cli.flags import (
    Agents,
    Changes,
    Duration,
    Flag,
    Gif,
    Method,
    Out,
    Overwrite,
    ProvedOnly,
    Render,
    Resume,
    ScenarioName,
    Scheduler,
    TimeToAct,
    Tracks,
    Workers,
    app,
    flag_changes,
)
from swarmcert.cli.track_flags import track_flags
from swarmcert.core.errors import InputError
from swarmcert.tracks import TrackOptions

_RESUME = "the finished frames are kept, and the same command with --resume (not --overwrite) continues"


@app.command()
def run(
    scenario: ScenarioName,
    out: Out = None,
    seed: Annotated[int | None, Option(metavar="N", help="The seed, in place of the scenario's.")] = None,
    agents: Agents = None,
    duration: Duration = None,
    changes: Changes = None,
    method: Method = None,
    proved_only: ProvedOnly = None,
    time_to_act: TimeToAct = False,
    render: Render = True,
    gif: Gif = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Simulate a scenario, certify every agent in every frame, and draw it."""
    with progress_bars(_RESUME) as progress:
        from swarmcert import pipeline

        finished = pipeline.run(
            scenario,
            out=out,
            seed=seed,
            agents=agents,
            duration=duration,
            set=flag_changes(changes, method, proved_only, time_to_act),
            render=render,
            gif=gif,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            resume=resume,
            progress=progress,
        )
    close_run(finished)


@app.command()
@track_flags
def certify(
    tracks: Tracks,
    game: Annotated[
        Path | None, Option(metavar="GAME.toml", help="The limits of both sides. Needed with a pursuer.")
    ] = None,
    out: Out = None,
    changes: Changes = None,
    method: Method = None,
    proved_only: ProvedOnly = None,
    time_to_act: TimeToAct = False,
    render: Render = True,
    gif: Gif = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
    *,
    options: TrackOptions,
) -> None:
    """Certify recorded tracks. With no pursuer, give their topology and flock measures."""
    with progress_bars(_RESUME) as progress:
        from swarmcert.pipeline import certify_tracks

        finished = certify_tracks(
            tracks,
            game,
            out=out,
            set=flag_changes(changes, method, proved_only, time_to_act),
            render=render,
            gif=gif,
            workers=workers,
            scheduler=scheduler,
            overwrite=overwrite,
            resume=resume,
            progress=progress,
            report=say,
            **options.model_dump(exclude_unset=True),
        )
    close_run(finished)


@app.command()
@track_flags
def inspect(
    tracks: Tracks,
    out: Annotated[
        Path | None, Option(metavar="GAME.toml", help="Where to write the game file. By default, game.toml.")
    ] = None,
    overwrite: Annotated[bool, Flag("--overwrite", help="Replace that file if it exists.")] = False,
    *,
    options: TrackOptions,
) -> None:
    """Summarise a recording, and write a starting game file from the limits that it shows."""
    from swarmcert.core.files import replacing
    from swarmcert.tracks import inspect_recording, read_tracks

    path = out or Path("game.toml")
    if path.is_dir() or path.suffix.lower() != ".toml":
        raise InputError(f"--out is {path}; give the name of a .toml file")
    keep = path.exists() and not overwrite
    if keep and out:
        raise InputError(f"{path} already exists; add --overwrite to replace it, or choose another --out")
    inspection = inspect_recording(read_tracks(tracks, options))
    for line in inspection.lines:
        say(line)
    if keep:
        say(f"{path} already exists and was kept; for a new game file, add --overwrite or --out", "yellow")
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as file:
            file.write(inspection.game_toml.encode())
    except OSError as error:
        raise InputError(f"cannot write {path} ({error.strerror}); choose another --out") from None
    say(f"Wrote {path}. Check its limits, then give it to `swarmcert certify` as --game.")


@app.command()
def scenarios(
    name: Annotated[str | None, Argument(help="Print this preset's file, to copy and edit.")] = None,
) -> None:
    """List the presets, or print one."""
    from swarmcert.config.presets import preset_files
    from swarmcert.config.scenario import preset_name
    from swarmcert.config.settings_files import read_table

    presets = preset_files()
    if name is None:
        rows = [(preset, read_table(path).get("description", "")) for preset, path in presets.items()]
        show_table(["preset", "what it shows"], rows)
    elif path := presets.get(preset_name(name)):
        typer.echo(path.read_bytes(), nl=False)
    else:
        raise InputError(f"there is no preset {name!r}; the presets are {', '.join(presets)}")
