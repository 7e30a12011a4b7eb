"""An incursion: some agents are UNSAFE."""

from dataclasses import replace

import numpy as np

from swarmcert.certification import Verdict
from swarmcert.topology.events.detector import Episode
from swarmcert.topology.events.scene import Log, Scene
from swarmcert.topology.events.types import EventType

_UNSAFE = int(Verdict.UNSAFE)  # NumPy compares with an enum slowly.


class Incursion(Episode):
    sets = ("safe",)

    def update(self, scene: Scene, log: Log) -> None:
        rows, now = (scene.verdict == _UNSAFE).nonzero()[0], None
        if len(rows):  # The captured are UNSAFE too, but are nowhere.
            rows = rows[np.isfinite(scene.position[rows, 0] + scene.position[rows, 1])]
        if len(rows):
            now = scene.event(EventType.INCURSION, scene.position[rows, :2], rows=rows)
            now = replace(now, echo=False) if now.echo else now
        self.observe(scene, now, log)
