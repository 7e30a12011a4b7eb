"""The things in the 3-D scene, as viser's nodes, in coordinates that are called the stage.

The camera orbits the stage's origin, and the world slides beneath it, so following never fights the mouse.
Lengths are scaled to the flock's radius, so that any units, and map coordinates, fit 32-bit numbers.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import viser
from numpy.typing import ArrayLike

from swarmcert.certification import Verdict
from swarmcert.core.arrays import Array
from swarmcert.core.frames import Frame
from swarmcert.render import theme
from swarmcert.render.camera import azimuth_of
from swarmcert.render.captions import Event
from swarmcert.render.scenes import Scene
from swarmcert.render.survey import flies_sideways
from swarmcert.render.viewer import bodies
from swarmcert.render.viewer.bodies import Mesh
from swarmcert.render.viewer.colours import ESCAPE, PALETTE, untoned
from swarmcert.render.viewer.games import Finding
from swarmcert.render.viewer.moments import MOST_BODIES, Moments, seen
from swarmcert.render.viewer.obstacles import scenery
from swarmcert.render.viewer.sky import dome
from swarmcert.render.viewer.surfaces import NOTHING
from swarmcert.vehicles import VehicleModel

RADIUS = 4.0
"""The flock's, on the stage."""
SKY = 150 * RADIUS
MOST_NAMED = 8
PIXEL = 0.0011
"""Its angle, in a window of common size."""
LIGHT = 2.2
"""On a body that faces up. Above 1, so that tone mapping leaves room for bright colours."""
_LIT = untoned(PALETTE, LIGHT)
_SHADOWLESS: dict[str, Any] = {"cast_shadow": False, "receive_shadow": False}


class SceneGraph:
    def __init__(self, server: viser.ViserServer, moments: Moments) -> None:
        self._scene, self._moments = server.scene, moments
        self.scale = RADIUS / moments.radius
        self.span = (
            0.48 * moments.spacing if moments.crowd else max(0.32 * moments.spacing, moments.radius / 18)
        )
        """Of an agent as drawn, in the run's units."""
        self._focus = moments.origin
        self._nodes: dict[str, Any] = {}
        self._world = self._scene.add_frame("/world", show_axes=False)
        roster = moments.roster
        self._flock_shapes = np.array([self._shape(model) for model in roster.agent_models], int)
        self._pursuer_shapes = np.array([self._shape(model) for model in roster.pursuer_models], int)
        self._scenery = scenery(roster.obstacles, *moments.bounds)
        self.azimuth = azimuth_of(moments.survey.subjects[:1], None)
        self.rise = math.radians(40 if moments.planar or len(self._scenery.solids.faces) else 13)
        """With `azimuth`, the direction from which the run is best seen."""
        self._sizes, self._stressed = np.empty(0), np.empty(0, bool)
        self._scene.configure_environment_map(None)
        self._scene.configure_default_lights(False, cast_shadow=False)
        self._scene.add_light_hemisphere(
            "/light", ground_color=(150, 150, 165), intensity=1.08 * math.pi * LIGHT, position=(0.3, 0.4, 1)
        )
        self._skies: dict[bool, Any] = {}
        self.cell = 10.0 ** round(math.log10(moments.radius / 4))
        """Of the grid on the floor."""
        self._floor = moments.lowest - (0.3 * self.span if moments.planar else 0.35 * moments.radius)
        if self._scenery.ground is not None:
            self._floor = self._scenery.ground
        self._grid = self._scene.add_grid(
            "/world/floor",
            24 * RADIUS,
            24 * RADIUS,
            cell_size=self.cell * self.scale,
            section_size=5 * self.cell * self.scale,
            cell_color=(40, 50, 78),
            section_color=(58, 72, 110),
            cell_thickness=0.7,
            fade_distance=9 * RADIUS,
            fade_strength=2,
            shadow_opacity=0,
        )

    def _shape(self, model: VehicleModel | None) -> int:
        """A place in `bodies.SHAPES`."""
        rotors = flies_sideways(model) or "plan" in self._moments.run.summary
        name = "darts" if self._moments.planar else "drones" if rotors else "birds"
        return list(bodies.SHAPES).index(name)

    def staged(self, points: Array, name: str = "") -> Array:
        """For the node `name`. What stands still is sent once, and slides. The rest is about the focus."""
        origin = self._moments.origin if name.startswith("world/") else self._focus
        return ((points - origin) * self.scale).astype(np.float32)

    def centre_on(self, focus: Array) -> None:
        self._focus, step = focus, 5 * self.cell
        self._world.position = self.staged(self._moments.origin)
        self._grid.position = self.staged(np.append((focus[:2] / step).round() * step, self._floor), "world/")

    @property
    def eye_level(self) -> float:
        """Of a watcher on the ground, if there is one."""
        ground = self._scenery.ground
        return -math.inf if ground is None else (ground - self._focus[2]) * self.scale + RADIUS / 50

    def light(self, *, dusk: bool) -> None:
        if dusk not in self._skies:
            glb = dome(SKY, dusk=dusk, sun=self.azimuth - 0.25)
            self._skies[dusk] = self._scene.add_glb(f"/sky{dusk:d}", glb, **_SHADOWLESS)
        for kind, sky in self._skies.items():
            sky.visible = kind == dusk
        self._grid.visible = not dusk

    def _show(self, name: str, add: Any, shown: bool, fixed: dict[str, Any], **changing: Any) -> None:
        """Make a node the first time that it is shown, and afterwards send only what changes."""
        if name in self._nodes:
            self._nodes[name].visible = shown
            for key, value in changing.items() if shown else ():
                setattr(self._nodes[name], key, value)
        elif shown:
            self._nodes[name] = add(f"/{name}", **fixed, **changing)

    def _bodies(
        self, name: str, shapes: Array, states: Array, sizes: Array, tints: Array, wings: Array
    ) -> None:
        """`states` are rows of x, y, z, heading, velocity and turn rate. Only birds beat their `wings`."""
        for code, (shape, body) in enumerate(bodies.SHAPES.items()):
            own, flying = shapes == code, shape == "birds"
            rows = states[own]
            self._show(
                f"{name}/{shape}",
                self._scene.add_batched_meshes_simple,
                len(rows) > 0,
                {**body._asdict(), "lod": "off", "side": "double", "flat_shading": True, **_SHADOWLESS},
                batched_positions=self.staged(rows[:, :3]),
                batched_wxyzs=bodies.attitudes(rows[:, 3], rows[:, 4:7] * flying, rows[:, 7]),
                batched_scales=np.float32(self.scale * sizes[own, None] * wings[own] ** flying),
                batched_colors=tints[own],
            )

    def lines(self, name: str, paths: ArrayLike, colours: ArrayLike, thickness: float) -> None:
        """`paths` is (path, point, axis), with NaN for a gap; `colours` broadcasts against it."""
        points = np.asarray(paths, float)
        if not points.size:
            points, colours = np.empty((0, 2, 3)), theme.INK
        points, tints = (
            np.stack([rows[:, :-1], rows[:, 1:]], 2).reshape(-1, 2, 3)
            for rows in (points, np.broadcast_to(colours, points.shape))
        )
        whole = seen(points).all(axis=1)
        self._show(
            name,
            self._scene.add_line_segments,
            bool(whole.any()),
            {"thickness": thickness, "thickness_units": "screen"},
            points=self.staged(points[whole], name),
            colors=untoned(tints[whole]),
        )

    def surface(
        self, name: str, mesh: Mesh, colour: theme.Colour, opacity: float | None, **look: Any
    ) -> None:
        fixed = {
            "color": tuple(untoned(colour, LIGHT, srgb=True).tolist()),
            "opacity": opacity,
            **look,
            **_SHADOWLESS,
        }
        self._show(
            name,
            self._scene.add_mesh_simple,
            len(mesh.faces) > 0,
            fixed,
            vertices=self.staged(mesh.vertices, name),
            faces=mesh.faces,
        )

    def obstacles(self, shown: bool) -> None:
        solids, fences, edges, _ = self._scenery
        look = {"flat_shading": True, "side": "front"}
        self.surface("world/obstacles", solids if shown else NOTHING, theme.OBSTACLE, None, **look)
        self.surface("world/fences", fences if shown else NOTHING, theme.FENCE, 0.06, **look)
        self.lines("world/edges", edges, theme.OBSTACLE_EDGE, 1.0)

    def label(self, name: str, text: str, place: Array) -> None:
        fixed = {"anchor": "bottom-center", "font_screen_scale": 0.85}
        self._show(
            name,
            self._scene.add_label,
            bool(text and seen(place)),
            fixed,
            text=text,
            position=self.staged(place),
        )

    def agents(
        self, scene: Scene, shades: Array, *, stress: bool, near: Array | None, flock: int | None
    ) -> None:
        """`stress` enlarges those that are not SAFE. A crowd recedes from `near`, or behind one `flock`."""
        frame, moments = scene.frame, self._moments
        visible, stressed = seen(frame.position), (scene.verdict != Verdict.SAFE) & stress
        apart = np.full(len(visible), np.inf)
        if near is not None:
            apart = np.linalg.norm(frame.position - near, axis=1) / moments.spacing
        apart[stressed], apart[~visible] = 0, np.inf
        rows = np.flatnonzero(visible)
        if moments.multitude:
            rows = np.argpartition(apart, MOST_BODIES // 2)[: MOST_BODIES // 2]
            rows = rows[np.isfinite(apart[rows])]
            visible[rows] = False
            self._dots(frame, np.flatnonzero(visible), shades, faint=near is not None)
        tints, sizes = _LIT[shades[rows]], np.full(len(rows), self.span)
        if moments.crowd:
            sizes[stressed[rows]] = max(1.6 * self.span, moments.radius / 60 * (near is None))
        if stress and moments.crowd and (near is not None or flock is not None):
            kept = (
                0.2 + 0.8 / (1 + (apart[rows] / 7) ** 2) if flock is None else moments.flock_of[rows] == flock
            )
            sizes *= 0.5 + (0.4 if flock is None else 0.8) * kept
            kept = np.where(shades[rows] == Verdict.SAFE, kept, 1)[:, None]  # Any other colour is a measure.
            tints = (tints * (0.12 + 0.88 * kept) + (3, 2, 0) * (1 - kept)).round().astype(np.uint8)
        self._sizes = np.full(len(visible), self.span)
        self._sizes[rows], self._stressed = sizes, stressed
        columns = frame.position, frame.heading, frame.velocity, frame.turn_rate
        states = np.column_stack([each[rows] for each in columns])
        shapes = self._flock_shapes[moments.flock_of[rows]]
        self._bodies("agents", shapes, states, sizes, tints, bodies.wingbeats(rows, frame.time))

    def _dots(self, frame: Frame, rows: Array, shades: Array, *, faint: bool) -> None:
        """Dots take no light, so each is shaded by its heading, which brings out the flock's currents."""
        turned = np.cos(2 * np.nan_to_num(frame.heading[rows].astype(np.float32)))
        light = (0.6 + 0.15 * turned + 0.25 * np.sin(2.4 * rows, dtype=np.float32)) * (0.5 if faint else 1)
        self._show(
            "dots",
            self._scene.add_point_cloud,
            len(rows) > 0,
            {"point_shape": "circle", "precision": "float32", "point_shading": "flat"},
            points=self.staged(frame.position[rows]),
            colors=(PALETTE[shades[rows]] * light[:, None]).astype(np.uint8),
            point_size=(0.15 if faint else 0.5) * self.span * self.scale,
        )

    def pursuers(self, frame: Frame, colour: theme.Colour, *, close: bool) -> None:
        rows = np.flatnonzero(seen(frame.pursuer_position))
        size = 1.6 * self.span
        if self._moments.crowd:
            size = max(4.5 * self.span, 0 if close else self._moments.radius / 18)
        states = np.column_stack([frame.pursuer_states(), self._moments.pursuer_turn_rates(frame.time)])[rows]
        tints, sizes = np.tile(untoned(colour, LIGHT), (len(rows), 1)), np.full(len(rows), size)
        self._bodies("pursuers", self._pursuer_shapes[rows], states, sizes, tints, np.ones((len(rows), 3)))
        games = self._moments.roster.games[0] if self._moments.roster.games else ()
        rings = [
            bodies.ring(frame.pursuer_position[row] + (0, 0, rise), games[row].capture_radius)
            for row in (rows if games else ())
            for rise in {side * (games[row].capture_height or 0) for side in (1, -1)}
        ]
        self.lines("capture", rings, theme.MUTED, 1.2)

    def name_pursuers(self, frame: Frame, *, shown: bool) -> None:
        """From afar they are specks, like their prey."""
        above = frame.pursuer_position + np.array([0, 0, self._moments.radius / 7])
        for row, name in enumerate(self._moments.roster.pursuers[:MOST_NAMED]):
            self.label(f"name{row}", name * shown, above[row])

    def trails(self, name: str, trail: Array, colours: ArrayLike, backdrop: theme.Colour) -> None:
        """`trail` is (time, mover, axis). It fades into the backdrop with age."""
        fresh = np.linspace(0.1, 0.85, len(trail))[:, None]
        self.lines(
            name, trail.swapaxes(0, 1), fresh * np.reshape(colours, (-1, 1, 3)) + (1 - fresh) * backdrop, 1.8
        )

    def pick(self, finding: Finding | None, place: Array, frame: Frame) -> None:
        """Ring the agent, and draw its escape and a dashed line to its threat."""
        rings, escape = [], []
        threat: Array = np.empty(0)
        if finding is not None:
            rings = [bodies.ring(place, 1.15 * self.span, axes) for axes in ((0, 1), (0, 2), (1, 2))]
            escape = [finding.escape] if len(finding.escape) else []
            if finding.threat >= 0:
                threat = np.linspace(place, frame.pursuer_position[finding.threat], 40).reshape(-1, 2, 3)
        self.lines("picked", rings, theme.INK, 1.6)
        self.lines("escape", escape, ESCAPE, 4.5)
        self.lines("threat", threat, theme.INK, 1.4)

    def events(self, events: list[Event], frame: Frame, *, named: bool) -> None:
        """Widening rings, and the name of the last."""
        moments = self._moments
        places = [moments.place(event) for event in events]
        radii = [
            moments.spacing * (1 + 2 * max(frame.time - event.time, 0) / moments.horizon) for event in events
        ]
        tints = np.reshape([event.colour for event in events], (-1, 1, 3))
        self.lines("events", list(map(bodies.ring, places, radii)), tints, 1.6)
        top = places[-1] + (0, 0, radii[-1] / 2) if events else np.zeros(3)
        self.label("event", events[-1].title if events and named else "", top)

    def agent_along(self, origin: ArrayLike, direction: ArrayLike, frame: Frame) -> int | None:
        """The first drawn agent that a ray from the camera meets, or else the nearest within about a degree.

        One that is not SAFE catches the eye in a crowd, so it is given its whole span, and two pixels more.
        """
        offsets = self.staged(frame.position) - np.asarray(origin)
        depth = offsets @ (np.asarray(direction) / np.linalg.norm(direction))
        depth[depth <= 0] = np.nan
        angle = np.sqrt((np.square(offsets).sum(axis=1) - depth**2).clip(0)) / depth
        span = self._sizes * self.scale / depth
        hit = angle < np.where(self._stressed, 0.55 * span + 2 * PIXEL, 0.3 * span - 2 * PIXEL)
        if hit.any() and not self._stressed[first := np.where(hit, depth, np.inf).argmin()]:
            return int(first)
        rows = np.flatnonzero(hit & self._stressed if hit.any() else angle < 0.5 * span + 14 * PIXEL)
        return int(rows[angle[rows].argmin()]) if len(rows) else None
