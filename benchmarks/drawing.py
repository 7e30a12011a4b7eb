"""Drawing one 720p picture of 100,000 birds, beside matplotlib."""

import tempfile
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import swarmcert as sc
from benchmarks.measure import Row, median_time
from swarmcert.certification import Verdict
from swarmcert.render import RenderSettings, theme
from swarmcert.render.film import Film
from swarmcert.render.playback import plan_playback
from swarmcert.render.views.composer import Composer


def scatter_time(points: np.ndarray, colours: np.ndarray | str) -> float:
    """As an animation would do it: the figure is built once, with no axes, and its points are moved."""
    canvas = FigureCanvasAgg(Figure(figsize=(12.8, 7.2), dpi=100))
    axes = canvas.figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    dots = axes.scatter(*points.T, s=1, c=colours, linewidths=0)

    def draw() -> None:
        dots.set_offsets(points)
        canvas.draw()

    return median_time(draw)


def picture_rows(run: sc.Run) -> list[Row]:
    """At the frame with the most birds that are not SAFE. Neither side reads the disk or encodes."""
    index = int(run.measures.groupby("time")["safe"].sum().argmin())

    def picture_time(view: str) -> float:
        settings = RenderSettings(view=view)
        film = Film(run, settings, plan_playback(run.times, settings))
        composer, scene = Composer(film), film.scenes.stored(index)
        return median_time(lambda: composer(scene), 20)

    points = run.row("position", index)[:, :2]
    colours = np.array([theme.VERDICTS[verdict] for verdict in Verdict])[run.verdicts(index)] / 255
    return [
        Row(
            "draw one 720p frame of 100,000 birds: three views, charts and captions",
            picture_time("both"),
            "matplotlib scatter, coloured by verdict",
            scatter_time(points, colours),
            10,
        ),
        Row(
            "draw one 720p frame of 100,000 birds: the sky view alone",
            picture_time("sky"),
            "matplotlib scatter, in one colour",
            scatter_time(points, "black"),
            10,
            detail=True,
        ),
    ]


def rows() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return picture_rows(sc.run("murmuration-100k", out=Path(folder, "run"), duration=4.0, render=False))
