"""The browsers' cameras. Each orbits the stage's origin, and glides to a new shot when it is asked to."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import viser

from swarmcert.core.arrays import Array
from swarmcert.core.geometry import wrap
from swarmcert.render.viewer.scene_graph import SKY

FIELD_OF_VIEW = math.radians(45)
PANEL_PER_HEIGHT = 0.57
"""The side panel's width, in heights of a small window."""
FILLED = 0.9
"""The share of the picture's width and height that a shot may take."""


class Shot(NamedTuple):
    """What a camera is to show. Lengths are the stage's, and None leaves an angle as the user has it."""

    points: Array
    """(n, 3), about the focus. The camera backs away until it holds them all."""
    nearest: float
    """Its least distance."""
    rise: float | None = None
    """Its angle above the focus."""
    across: float | None = None
    """A heading that is to run across the picture."""


def _stand(shot: Shot, bearing: float, rise: float, aspect: float) -> tuple[float, Array]:
    """How far a camera in this direction must stand from the focus, and the direction as a vector."""
    right = np.array([-math.sin(bearing), math.cos(bearing), 0])
    back = np.array([math.cos(rise) * right[1], -math.cos(rise) * right[0], math.sin(rise)])
    aside = np.maximum(np.abs(shot.points @ right) / aspect, np.abs(shot.points @ np.cross(back, right)))
    needed = shot.points @ back + aside / (FILLED * math.tan(FIELD_OF_VIEW / 2))
    return min(np.fmax.reduce(needed, initial=shot.nearest), SKY / 4), back


class Cameras:
    def __init__(self, server: viser.ViserServer, shot: Shot, bearing: float) -> None:
        self._server, self._opening = server, partial(_stand, shot, bearing, shot.rise or 0)
        self._latest: viser.ClientHandle | None = None
        camera = server.initial_camera
        camera.position, camera.look_at = np.multiply(*self._opening(aspect=1)), (0, 0, 0)
        camera.fov, camera.near, camera.far = FIELD_OF_VIEW, 0.02, 3 * SKY
        server.on_client_connect(self._place)

    def _place(self, client: viser.ClientHandle) -> None:
        """The first page gets the opening shot. A reloaded one looks from where the last one did."""
        camera, before, self._latest = client.camera, self._latest, client
        if before is None:
            # The panel has yet to take its part of the window.
            aspect = max(camera.aspect - PANEL_PER_HEIGHT, 0.5)
            camera.position, camera.look_at = np.multiply(*self._opening(aspect)), np.zeros(3)
        else:
            camera.position, camera.look_at = before.camera.position, before.camera.look_at

    def glide(self, shot: Shot, share: float, floor: float) -> None:
        """Bring each camera `share` of the way to `shot`, but no lower than `floor`."""
        for client in self._server.get_clients().values():
            camera = client.camera
            (x, y, z), target = camera.position - camera.look_at, camera.look_at * (1 - share)
            distance, bearing, rise = math.hypot(x, y, z), math.atan2(y, x), math.atan2(z, math.hypot(x, y))
            if shot.rise is not None:
                rise += share * (shot.rise - rise)
            if shot.across is not None:
                # Of the two sides of the heading, the nearer.
                bearing += share * wrap(2 * (shot.across - bearing) + math.pi) / 2
            wanted, back = _stand(shot, bearing, rise, camera.aspect)
            position = target + back * distance * (wanted / distance) ** share
            position[2] = max(position[2], floor)
            camera.position, camera.look_at = position, target

    def keep_above(self, floor: float) -> None:
        for client in self._server.get_clients().values():
            (x, y, z), target = client.camera.position, client.camera.look_at
            if z < floor - 1e-3:
                client.camera.position, client.camera.look_at = (x, y, floor), target
