"""What can be done for a run's pictures before the run exists."""

import numpy as np

from swarmcert.core.arrays import Array
from swarmcert.core.background import await_compiler, compile_beside, never_compiled, spare_the_collector
from swarmcert.render.options import RenderSettings
from swarmcert.render.playback import plan_playback
from swarmcert.render.raster.video import find_ffmpeg


def prepare(times: Array, settings: RenderSettings) -> None:
    """Refuse a video that could not be made, before the work and not after it.

    After installing, it also sets another core to compile the drawing kernels while the run is made.
    """
    plan_playback(times, settings)
    find_ffmpeg()
    from swarmcert.render.raster.birds import splat_birds

    if never_compiled(splat_birds):
        compile_beside(__name__)


def await_kernels() -> None:
    await_compiler(__name__)


def compile_kernels() -> None:
    """Those that every film needs, which Numba leaves in its cache."""
    from swarmcert.render.raster import kernels
    from swarmcert.render.raster.birds import splat_birds
    from swarmcert.render.raster.canvas import Canvas

    canvas, points, black = Canvas(4, 4, 1.0), np.zeros((2, 3)), (0, 0, 0)
    canvas.box(0, 0, 1, 1, black, 1.0)
    canvas.lines(points[:, :2], black)
    canvas.fill(points[:, :2], black, 1.0)
    canvas.markers(points[:, :2], kernels.DISC, 1.0, black)
    canvas.shade(black)
    kernels.splat_plan(canvas.layer, points, np.zeros(2), np.eye(2), 1.0)
    kernels.rows_on(canvas.layer, points, np.zeros(2), np.eye(2))
    splat_birds(canvas.layer, points.ravel(), points.ravel(), np.zeros(2), np.eye(4, 3), *[1.0] * 6)


if __name__ == "__main__":
    spare_the_collector()
    compile_kernels()
