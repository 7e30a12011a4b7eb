"""`certify_tracks`: recorded motion, certified as a simulation is."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from swarmcert.config.overrides import Overrides, apply_overrides
from swarmcert.config.scenario import Analysis, gather_changes
from swarmcert.config.settings_files import Scenery, read_game_file
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.frames import Frame
from swarmcert.core.progress import Progress, silent
from swarmcert.core.wording import option
from swarmcert.games import Game
from swarmcert.games.obstacles import Obstacle, as_obstacles
from swarmcert.pipeline.limits import JobSize
from swarmcert.pipeline.resuming import stated_difference
from swarmcert.pipeline.stream import Job, execute, output_folder
from swarmcert.pipeline.workers import Staffing
from swarmcert.runs import claim, layout
from swarmcert.runs.reader import Run, open_run
from swarmcert.tracks import TrackOptions, read_tracks
from swarmcert.vehicles.bodies import separation_of

if TYPE_CHECKING:
    from swarmcert.tracks import Recording


class _Analysis(Analysis):
    separation: float | tuple[float, float] | None = None
    """Agents that come nearer than this have collided. Two numbers are across, and up and down."""


class _Playback:
    """A recording as a `Source`, whose whole state is its place."""

    def __init__(self, recording: Recording, separation: Any, radius: float) -> None:
        self._recording, self._next = recording, 0
        self._separation, self._radius = separation, radius

    def __iter__(self) -> Iterator[Frame]:
        from swarmcert.plans.recorded import with_collisions

        before = next(self._recording.frames(self._next - 1)) if self._next else None
        for frame in self._recording.frames(self._next):
            self._next += 1
            yield (
                frame
                if self._separation is None
                else with_collisions(frame, before, self._separation, self._radius)
            )
            before = frame

    def state(self) -> dict[str, Array]:
        return {"next": np.array(self._next)}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._next = int(state["next"])


def name_of(tracks: Any) -> str:
    """The file's stem, or the name of the folder that several files share."""
    paths = tracks if isinstance(tracks, list | tuple) else [tracks]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        return "tracks"
    first = Path(os.path.abspath(paths[0]))
    several = len(paths) > 1 or not first.exists()
    return (first.parent.name if several else first.stem) or "tracks"


def _as_game(game: Any) -> tuple[Game | None, tuple[Obstacle, ...]]:
    if isinstance(game, Game):
        game.check_built_in("a run folder")
    if game is None or isinstance(game, Game):
        return game, ()
    if not isinstance(game, str | os.PathLike):
        raise InputError(f"game is {game!r}; give a Game, or the path of a game file")
    return read_game_file(game)


def _changed(
    game: Game | None, obstacles: tuple[Obstacle, ...], changes: Mapping[str, Any]
) -> tuple[Game | None, Scenery, _Analysis]:
    """The settings after `changes`, whose keys are those of a game file and of a scenario's tables."""
    given = game.model_dump(mode="json") if game else {}
    table = apply_overrides(given | Scenery(obstacles=obstacles).model_dump(mode="json"), changes)
    scenery = Scenery.from_table({"obstacles": table.pop("obstacles")}, option("set"))
    rules = {key: table.pop(key) for key in Game.model_fields if key in table}
    if rules != given:
        if game is None:
            raise InputError(
                f"{option('set', next(iter(rules)))} changes the game, but there is none; give "
                f"{option('game')}"
            )
        game = Game.from_table(rules, option("set"))
    if scenery.obstacles and game is None:
        raise InputError(f"obstacles need the agents' limits and a horizon; give {option('game')}")
    analysis = _Analysis.from_table(table, option("set"))
    if analysis.separation is not None:
        separation_of(analysis.separation)
    return game, scenery, analysis


def _older_difference(
    folder: Path,
    previous: Mapping[str, Any],
    now: Mapping[str, Any],
    stated: Sequence[str],
    recording: Recording,
) -> str | None:
    if previous["kind"] != "recording":
        return f"it holds a {previous['kind']}"
    stored = previous["settings"]
    tracks = TrackOptions.from_table(stored["tracks"], layout.SUMMARY).model_dump(mode="json")
    before = {"obstacles": [], **stored, "tracks": tracks}
    if difference := stated_difference(before, now, ("game", "obstacles", *stated)):
        return difference
    # The digest covers estimated velocities too, which have improved since; the positions tell the data.
    run, stride = open_run(folder), 1 + recording.frame_count // 100
    same = (run.roster.agent_ids or (), len(run)) == (recording.agent_ids, recording.frame_count) and all(
        np.allclose(
            run.row("position", number * stride), frame.position, rtol=1e-12, atol=1e-9, equal_nan=True
        )
        for number, frame in enumerate(recording.frames(0, stride))
    )
    return None if same and run.roster.pursuers == recording.pursuer_ids else "the tracks are not the same"


def certify_tracks(
    tracks: Any,
    game: Game | str | os.PathLike[str] | None = None,
    *,
    obstacles: Any = (),
    out: str | os.PathLike[str] | None = None,
    set: Overrides | None = None,
    render: bool = True,
    gif: bool = False,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    report: Callable[[str], object] = print,
    **track_options: Any,
) -> Run:
    """Certify a recording (files, a DataFrame or an array), and write the run folder `out`.

    `track_options`, such as `pursuer="dog"`, say how to read it, and `report` gets each line of what was
    understood. With no pursuer, no game is needed, and the run holds topology and measures. `obstacles` are
    shapes in the coordinates of the frames, beside any that a game file lists.
    `workers` is a number of local processes, and `scheduler` the address of a Dask cluster; by default a long
    run uses every core. The frames and tables are the same either way.
    """
    options, staffing = TrackOptions(**track_options), Staffing(workers, scheduler)
    (game, listed), changes = _as_game(game), gather_changes(set)
    game, scenery, analysis = _changed(game, (*listed, *as_obstacles(obstacles)), changes)
    name = name_of(tracks)
    folder = output_folder(out, name)
    # Checked again later; this spares reading a large file in vain.
    with claim.locked(folder):
        claim.previous_run(folder, "recording", overwrite=overwrite, resume=resume)

    progress("read", 0, 1)
    recording = read_tracks(tracks, options)
    progress("read", 1, 1)
    for line in recording.understood:
        report(line)
    roster = recording.roster(game)
    if game:
        around: dict[str, Any] = {"obstacles": scenery.obstacles, "horizon": game.horizon, "gust": game.gust}
        roster = replace(roster, vehicles=(game.evader,) * len(roster.flocks), **around)
    size = JobSize(
        "recording", roster.agent_count, len(roster.flocks), len(roster.pursuers), recording.frame_count
    )
    size.check(name)
    if recording.length_unit and "length_unit" not in analysis.render.model_fields_set:
        drawing = analysis.render.model_copy(update={"length_unit": recording.length_unit})
        analysis = analysis.model_copy(update={"render": drawing})

    settings = {
        "tracks": options.model_dump(mode="json"),
        "track_data": recording.digest,
        "game": game and game.model_dump(mode="json"),
        **scenery.model_dump(mode="json"),
        **analysis.model_dump(mode="json"),
    }
    header = {
        "name": name,
        "description": "",
        "seed": None,
        "understood": list(recording.understood),
        "warnings": list(recording.warnings(game)),
        "limit_breaks": game and recording.limit_breaks(game),
        "settings": settings,
    }
    stated = [*changes, *(f"tracks.{key}" for key in track_options)]
    older = partial(_older_difference, now=settings, stated=stated, recording=recording)
    playback = _Playback(
        recording, analysis.separation, game.evader.drive.radius if game and game.evader.drive else 0.0
    )
    job = Job(size, roster, analysis, header, lambda _: playback, lambda: recording.times, older)
    flags = {"overwrite": overwrite, "resume": resume, "render": render, "gif": gif}
    return execute(job, folder, **flags, progress=progress, staffing=staffing)
