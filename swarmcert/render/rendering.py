"""From a run folder to its animation, stills and report."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.errors import InputError
from swarmcert.core.wording import option
from swarmcert.render import theme
from swarmcert.render.film import Film
from swarmcert.render.options import RenderSettings
from swarmcert.render.playback import Playback, plan_playback
from swarmcert.render.preparing import await_kernels
from swarmcert.render.raster import video
from swarmcert.render.report.page import write_report
from swarmcert.render.scenes import nearest_index
from swarmcert.render.views.composer import Composer
from swarmcert.runs import Run, layout


class Painter:
    """`painter(time)` gives a picture, which the next call overwrites. A worker's copy reads the run anew."""

    def __init__(self, run: Run, settings: RenderSettings) -> None:
        self._run, self.film = run, Film(run, settings, plan_playback(run.times, settings))
        await_kernels()
        self.composer = Composer(self.film)

    def __call__(self, time: float) -> Array:
        return self.composer(self.film.scenes(time))

    def __reduce__(self) -> tuple[Any, ...]:
        return Painter, (Run(self._run.path.absolute(), self._run.summary), self.film.settings)


def render_run(
    run: Run,
    settings: RenderSettings | None = None,
    *,
    gif: bool = False,
    stills: Iterable[float] = (),
    animation: bool = True,
    progress: Callable[[int, int], None] | None = None,
    pictures: Callable[[Painter, Array], Iterable[Array]] = map,
) -> list[Path]:
    """Write `animation.mp4` and `report.html` into the run's folder, and return every file written.

    `settings` defaults to the run's own `[render]` table. `gif` adds `animation.gif`. Each of `stills` is a
    run time, whose nearest stored frame becomes a PNG. `animation=False` leaves out the MP4 and the report.
    `progress(done, total)` is called after each picture. `pictures(painter, times)` may share out the
    drawing.
    """
    if not isinstance(run, Run):
        raise InputError(f"run is a {type(run).__name__}; give what `open_run(folder)` returns")
    if not len(run.times):
        raise InputError(
            f"{run.path} has no finished frame to draw; continue it with {option('resume', True)}"
        )
    if settings is None:
        settings = RenderSettings.from_table(run.summary["settings"].get("render", {}), layout.SUMMARY)
    playback = plan_playback(run.times, settings)
    indices = dict.fromkeys(_still_index(run, playback, time) for time in stills)
    if animation or gif:
        video.find_ffmpeg()
    paint, written = Painter(run, settings), []
    with ExitStack() as stack:
        writers = []
        if animation:
            written.append(run.path / layout.ANIMATION)
            writers.append(stack.enter_context(video.mp4_writer(written[-1], settings.size, playback.rate)))
        if gif:
            samples = [paint(time).copy() for time in np.linspace(playback.start, playback.end, 4)]
            palette = video.choose_palette(samples, theme.EXACT)
            written.append(run.path / layout.GIF)
            writer = video.gif_writer(written[-1], settings.size, playback.rate, settings.gif_width, palette)
            writers.append(stack.enter_context(writer))
        for done, image in enumerate(pictures(paint, playback.times) if writers else (), 1):
            for write in writers:
                write(image)
            if progress:
                progress(done, len(playback.times))
    if animation:
        written.append(write_report(run, paint.film))
    for index in indices:
        written.append(run.path / layout.STILLS.replace("*", f"{round(run.times[index], 9):.13g}"))
        video.write_still(written[-1], paint.composer(paint.film.scenes.stored(index)))
    return written


def _still_index(run: Run, playback: Playback, time: float) -> int:
    slack = (run.times[-1] - run.times[0]) / len(run) / 2 + 1e-9
    if not playback.start - slack <= time <= playback.end + slack:
        raise InputError(f"no still at time {time:g}; give one from {playback.start:g} to {playback.end:g}")
    return nearest_index(run.times, time)
