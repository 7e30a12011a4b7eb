"""`sweep`: solve each distinct game, then run what is unfinished, then gather one table."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import swarmcert
from swarmcert.config.overrides import Overrides
from swarmcert.config.scenario import Scenario, ScenarioLike, gather_changes
from swarmcert.core.errors import InputError
from swarmcert.core.progress import Progress, silent
from swarmcert.core.wording import in_bytes, option, spelling
from swarmcert.games import Game
from swarmcert.pipeline.limits import free_bytes
from swarmcert.pipeline.simulations import run
from swarmcert.pipeline.stream import output_folder
from swarmcert.pipeline.workers import Staffing, Workers, stop_if_cancelled
from swarmcert.render.raster.video import find_ffmpeg
from swarmcert.runs import claim, layout
from swarmcert.runs.reader import open_run
from swarmcert.solver.options import SolverSettings
from swarmcert.sweeps.grid import Point, lay_out, read_grid, read_seeds
from swarmcert.sweeps.manifest import PLOT, RUNS, TABLE, Subject
from swarmcert.sweeps.table import outcome_of, tabulate, write_table

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    scenario: ScenarioLike,
    *,
    seeds: int | str | Iterable[int] | None = None,
    vary: Mapping[str, Iterable[Any]] | Iterable[str] = (),
    out: str | os.PathLike[str] | None = None,
    agents: int | None = None,
    duration: float | None = None,
    set: Overrides | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    render: bool = False,
    overwrite: bool = False,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Run a scenario for every seed and every combination in `vary`, and return a row for each run.

    `seeds` is a count or a list, and `vary` maps dotted keys to their values. Calling it again skips
    finished runs and resumes broken ones. A run that fails has the `status` "failed" and an `error`.
    The table's `attrs` hold the folder's `path`, and how many runs were `skipped` and games `solved`.
    """
    staffing = Staffing(workers, scheduler)
    subject = Subject.read(scenario, gather_changes(set, agents=agents, duration=duration))
    grid, chosen = read_grid(vary), None if seeds is None else read_seeds(seeds)
    folder = output_folder(out, f"{subject.draft.stem}-sweep")

    with claim.locked(folder):
        subject = subject.continued_in(folder, overwrite=overwrite)
        points = lay_out(subject.draft, grid, chosen)
        outcomes = {} if overwrite else _finished(folder, points, render)
        skipped, waiting = len(outcomes), [point for point in points if point.name not in outcomes]
        if scheduler is None:
            _check_disk(folder, waiting)
            if render and waiting:
                find_ffmpeg()
        with staffing.open(len(waiting), max(point.size.memory for point in points)) as pool:
            subject.write(folder, grid, list(dict.fromkeys(point.scenario.seed for point in points)))
            try:
                solved = _solve_games(pool, waiting, progress)
                start = partial(_run_point, render=render, overwrite=overwrite, spell=spelling.get())
                tasks = [partial(start, p.scenario, (folder / RUNS / p.name).absolute()) for p in waiting]
                for index, outcome in _with_progress(pool, tasks, partial(progress, "runs")):
                    outcomes[waiting[index].name] = (
                        _failure(outcome) if isinstance(outcome, BaseException) else outcome
                    )
                    solved += outcomes[waiting[index].name].pop("solved", 0)
            finally:
                table = tabulate(points, outcomes)
                write_table(table, folder / TABLE)
                (folder / PLOT).unlink(missing_ok=True)
        from swarmcert.sweeps.plot import plot_sweep

        plot_sweep(table, list(grid), points[0].scenario.name, folder / PLOT)
    table.attrs = {"path": str(folder), "skipped": skipped, "solved": solved, "varied": list(grid)}
    return table


def _finished(folder: Path, points: Sequence[Point], render: bool) -> dict[str, dict[str, Any]]:
    outcomes = {}
    for point in points:
        try:
            found = open_run(folder / RUNS / point.name)
            if found.complete and (not render or (found.path / layout.REPORT).exists()):
                outcomes[point.name] = outcome_of(found)
        except InputError:
            # It was never begun, or is damaged; its own task will say which.
            continue
    return outcomes


def _check_disk(folder: Path, points: Sequence[Point]) -> None:
    needed, free = sum(point.size.disk for point in points), free_bytes(folder)
    if needed > free:
        begun = (folder / RUNS / point.name for point in points)
        free += sum(claim.own_bytes(path, layout.find_summary(path)) for path in begun)
    if needed > free:
        raise InputError(
            f"{folder}: its disk has {in_bytes(free)} free, and {len(points):,} runs would need about "
            f"{in_bytes(needed)}; use fewer runs, or lower {option('agents')} or {option('duration')}"
        )


def _with_progress(
    pool: Workers, tasks: Sequence[Callable[[], Any]], progress: Callable[[int, int], None]
) -> Iterable[tuple[int, Any]]:
    if tasks:
        progress(0, len(tasks))
        for done, outcome in enumerate(pool.outcomes(tasks), 1):
            yield outcome
            progress(done, len(tasks))


def _solve_games(pool: Workers, points: Sequence[Point], progress: Progress) -> int:
    """Fill the cache. A game that fails here fails again in the runs that need it, which report it."""
    games = dict.fromkeys(
        (game, point.scenario.solver)
        for point in points
        for row in point.scenario.roster().games
        for game in row
    )
    tasks = [partial(_solve_game, *pair) for pair in games]
    return sum(fresh is True for _, fresh in _with_progress(pool, tasks, partial(progress, "solve")))


def _solve_game(game: Game, settings: SolverSettings) -> bool:
    from swarmcert.solver import solve

    return not solve(game, **settings.model_dump()).from_cache


def _run_point(scenario: Scenario, folder: Path, render: bool, overwrite: bool, spell: Any) -> dict[str, Any]:
    spelling.set(spell)  # A worker's errors are for whoever began the sweep.
    overwrite = overwrite or _left_by_another_version(folder)
    options: dict[str, Any] = {"render": render, "overwrite": overwrite, "resume": not overwrite}
    finished = run(scenario, out=folder, progress=stop_if_cancelled, **options)
    return {**outcome_of(finished), "solved": finished.summary["games"]["solved"]}


def _left_by_another_version(folder: Path) -> bool:
    """Half a run that this version cannot continue is begun again."""
    found = layout.find_summary(folder)
    if found is None or found["complete"]:
        return False
    began_with = found["format_version"], found["versions"]["swarmcert"]
    return began_with != (layout.FORMAT_VERSION, swarmcert.__version__)


def _failure(error: BaseException) -> dict[str, Any]:
    cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return {"status": "failed", "error": " ".join(cause.split())}
