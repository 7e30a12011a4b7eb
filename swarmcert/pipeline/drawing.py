"""Drawing a run: the renderer, under the folder's lock, with its time entered in the summary."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from swarmcert.config.overrides import Overrides, apply_overrides, as_mapping
from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.progress import Progress, silent
from swarmcert.core.wording import option
from swarmcert.pipeline.relay import Relay
from swarmcert.pipeline.workers import Workers
from swarmcert.render import RenderSettings
from swarmcert.runs import layout
from swarmcert.runs.claim import locked
from swarmcert.runs.reader import Run, open_run

_PIXELS_PER_CLIP = 8_000_000


def _clip(paint: Any, times: Array) -> Iterator[list[Array]]:
    yield [paint(moment).copy() for moment in times]


def shared_pictures(hire: Callable[[float], Workers | None], paint: Any, times: Array) -> Iterator[Array]:
    """What the `Painter` gives for each of `times`, drawn a clip at a time by any workers."""
    size = max(_PIXELS_PER_CLIP // math.prod(paint.film.settings.size), 1)
    clips, done = np.split(times, range(size, len(times), size)), 0
    try:
        for clip in Relay(partial(_clip, paint), [], hire).results(clips, len(times)):
            done += len(clip)
            yield from clip
    except InputError:
        # A cluster may not share this disk. If the folder is damaged, the same error follows here.
        yield from map(paint, times[done:])


def draw_in_locked(run: Run, settings: RenderSettings, *, progress: Progress, **options: Any) -> list[Path]:
    from swarmcert.render import render_run

    start = time.perf_counter()
    written = render_run(run, settings, progress=partial(progress, "render"), **options)
    timings = {**run.summary["timings"], "render": round(time.perf_counter() - start, 3)}
    layout.write_summary(run.path, {**run.summary, "timings": timings})
    return written


def draw_run(
    folder: str | os.PathLike[str],
    *,
    set: Overrides | None = None,
    gif: bool = False,
    stills: Sequence[float] = (),
    animation: bool = True,
    progress: Progress = silent,
) -> list[Path]:
    """Draw a run again, with `set` changing its `[render]` table. `stills` are times in the run."""
    run = open_run(folder)
    if not len(run.times):
        raise InputError(
            f"{run.path} has no finished frame to draw; repeat its command with {option('resume', True)}"
        )
    changes = {key.removeprefix("render."): value for key, value in as_mapping(set).items()}
    table = apply_overrides(run.summary["settings"]["render"], changes)
    settings = RenderSettings.from_table(table, option("set"))
    with locked(run.path):
        options = {"gif": gif, "stills": stills, "animation": animation}
        return draw_in_locked(open_run(folder), settings, progress=progress, **options)
