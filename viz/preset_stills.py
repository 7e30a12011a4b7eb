"""Make the stills of docs/rendering.md: `python viz/preset_stills.py [RUN ...]`, by default from new runs."""

import sys
import tempfile
from pathlib import Path

from PIL import Image

import swarmcert as sc
from swarmcert.render import RenderSettings, render_run

IMAGES = Path(__file__).parents[1] / "docs" / "images"
TIMES = {"drones": 17.1, "drone-show": 32.0}
CAMERAS = {"drones": {"azimuth": 180.0, "start": 14.0, "end": 21.0}, "drone-show": {}}


def write_still(run: sc.Run) -> None:
    name = run.summary["name"]
    settings = RenderSettings(**run.summary["settings"]["render"] | CAMERAS[name])
    (still,) = render_run(run, settings, stills=[TIMES[name]], animation=False)
    with Image.open(still) as image:
        image.save(IMAGES / f"{name}.jpg", quality=88, subsampling=0)


if __name__ == "__main__":
    for folder in sys.argv[1:]:
        write_still(sc.open_run(folder))
    for name in () if sys.argv[1:] else TIMES:
        with tempfile.TemporaryDirectory() as folder:
            write_still(sc.run(name, out=Path(folder, "run"), render=False))
