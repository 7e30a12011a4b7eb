"""The viewer's state: the time, whom the camera follows and who is picked. One loop draws it."""

from __future__ import annotations

import math
import queue
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import viser

from swarmcert.core.arrays import Array
from swarmcert.core.wording import quoted
from swarmcert.render import theme
from swarmcert.render.camera import azimuth_of
from swarmcert.render.captions import Event, within
from swarmcert.render.scenes import Scene
from swarmcert.render.viewer import colours
from swarmcert.render.viewer.cameras import Cameras, Shot
from swarmcert.render.viewer.cards import Cards
from swarmcert.render.viewer.games import Games
from swarmcert.render.viewer.moments import Moments, middle, seen
from swarmcert.render.viewer.panel import CHOOSE, EVERYONE, NOBODY, PACES, PICKED, STEPS, Panel
from swarmcert.render.viewer.scene_graph import RADIUS, SceneGraph
from swarmcert.render.viewer.surfaces import NOTHING, contours

TICK = 1 / 30
GLIDE = 0.7
"""Seconds that the camera takes to reach a new subject."""
SETTLING = 0.3
"""Seconds of stillness after which a hurried picture is drawn again in full."""
MOST_RINGS = 6
WIDE = 2.4 * RADIUS
"""The camera's least distance when it shows everyone."""
FROM_ABOVE, FROM_THE_GROUND = math.radians(75), math.radians(-16)
WHOLE_FLOCK = "Fragmentation", "Merge", "Neck", "Flash expansion"
"""Events that are lost in a close view."""
_NO_ROWS = np.empty(0, int)
HINT = "Click an agent to see its verdict, the reason and its escape."


class Player:
    def __init__(self, server: viser.ViserServer, moments: Moments) -> None:
        self.server, self.moments = server, moments
        self.time, self.playing = float(moments.times[0]), False
        self.picked: int | None = None
        self.focus = moments.origin
        self._subject, self._event, self._hint = EVERYONE, -1, HINT
        self._pinned, self._lag = self.focus, np.zeros(3)
        self._glide_left, self._dusk, self._members = 0.0, False, _NO_ROWS
        self._requests: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self.games, self.cards, self.graph = Games(moments), Cards(moments), SceneGraph(server, moments)
        self.graph.obstacles(True)
        self.panel = Panel(server.gui, moments, self.cards.heading(), self.ask)
        self._connect_controls()
        self._shot = self._framing(moments.scene(self.time))._replace(rise=self.graph.rise)
        self._cameras = Cameras(server, self._shot, self.graph.azimuth + math.pi)
        self.games.solved.add_done_callback(lambda _: self.ask(lambda: None))
        server.scene.on_click()(lambda click: self.ask(partial(self._click, click)))
        self.draw()

    def _connect_controls(self) -> None:
        panel = self.panel
        panel.on(panel.frame, self._show_frame)
        panel.on(panel.play, lambda _: self.toggle())
        panel.on(panel.steps, lambda label: self.step(STEPS[label]))
        panel.on(panel.event, lambda label: self.jump(panel.listed_events.get(label)))
        panel.on(panel.at_risk, lambda label: self.visit(panel.listed_agents.get(label)))
        panel.on(panel.name, self.pick_named)
        panel.on(panel.follow, self.follow)
        panel.on(panel.colour, self.recolour)
        panel.on(panel.danger, lambda _: None)
        panel.on(panel.obstacles, self.graph.obstacles)
        panel.on_key("space", "Play or pause", self.toggle)
        panel.on_key("J", "Previous frame", partial(self.step, -1))
        panel.on_key("L", "Next frame", partial(self.step, 1))
        panel.on_key("P", "Previous event", partial(self.skip, -1))
        panel.on_key("N", "Next event", partial(self.skip, 1))
        panel.on_key("U", "Go to the agent in most danger", self.visit_worst)

    def ask(self, request: Callable[[], object] | None) -> None:
        """From any thread: have the loop do this and draw again. None ends the loop."""
        self._requests.put(request)

    def loop(self) -> None:
        before, settled = time.monotonic(), math.inf
        while True:
            moving = self.playing or self._glide_left > 0
            time.sleep(max(before + TICK - time.monotonic(), 0))
            now, asked = time.monotonic(), not self._requests.empty()
            elapsed, before = now - before, now
            if moving:
                self.advance(elapsed)
            # All of them before drawing, so that a drag of the slider reads only the frame where it is now.
            while not self._requests.empty():
                if (request := self._requests.get()) is None:
                    return
                request()
            if moving or asked:
                self.draw(hurry=True)
                settled = time.monotonic() + SETTLING
            elif now > settled and self.games.rough:
                self.draw()
                settled = math.inf

    def advance(self, elapsed: float) -> None:
        if self.playing:
            self.time = min(self.time + elapsed * PACES[self.panel.pace.value], self.moments.times[-1])
            if self.time == self.moments.times[-1] or not self.server.get_clients():
                self.toggle()
        if self._glide_left > 0:
            left = max(self._glide_left - elapsed, 0)
            kept = (left / self._glide_left) ** 3
            self._lag, self._glide_left = self._lag * kept, left
            self._cameras.glide(self._shot, 1 - kept, self.graph.eye_level if self._dusk else -math.inf)

    def toggle(self) -> None:
        if not self.playing and self.time == self.moments.times[-1]:
            self.seek(self.moments.times[0])
        self.playing = not self.playing
        # Verdicts belong to stored frames, so a still picture always shows one.
        self.seek(self.time)

    def seek(self, to: float) -> None:
        self.time = float(self.moments.times[self.moments.index(to)])

    def _show_frame(self, index: float) -> None:
        self.seek(self.moments.times[int(np.clip(index, 0, len(self.moments.times) - 1))])

    def step(self, frames: int) -> None:
        self.playing = False
        self._show_frame(self.moments.index(self.time) + frames)

    def jump(self, index: int | None) -> None:
        """Stop at an event, and look at its place, or from above at the flock that it reshapes."""
        self.panel.event.value = CHOOSE
        if index is None:
            return
        event, self._event, self.playing = self.moments.events[index], index, False
        self._show_frame(self.moments.index_of(event))
        flock = self.moments.flock_in(event)
        if flock is None or event.title not in WHOLE_FLOCK:
            self.follow(NOBODY, self.moments.place(event))
            return
        self.follow(list(self.panel.flocks)[flock])
        self._members = self.moments.members(event)
        if not self._dusk:
            longest = azimuth_of(self._shot.points[None], None) + math.pi / 2
            self._shot = self._shot._replace(rise=FROM_ABOVE, across=longest)

    def _jumped_to(self) -> Event | None:
        event = self.moments.events[self._event] if self._event >= 0 else None
        return event if event and self.moments.index_of(event) == self.moments.index(self.time) else None

    def skip(self, way: int) -> None:
        events = self.moments.events
        passed = sum(event.time < self.time for event in events)
        index = self._event + way if self._jumped_to() else passed + min(way, 0)
        if 0 <= index < len(events):
            self.jump(index)

    def follow(self, subject: str, place: Array | None = None) -> None:
        self.panel.follow.value = self._subject = subject
        self._members = _NO_ROWS
        self._pinned = self.focus if place is None or not seen(place) else place
        scene = self.moments.scene(self.time)
        self._lag = self.focus - self._target(scene)
        if subject != NOBODY or place is not None:
            self._shot, self._glide_left = self._framing(scene), GLIDE

    def _framing(self, scene: Scene) -> Shot:
        moments, frame, subject, scale = self.moments, scene.frame, self._subject, self.graph.scale
        close = min(max(0.7 * moments.roster.reach, 16 * moments.spacing) * scale, WIDE)
        if subject == EVERYONE:
            now = np.vstack([moments.landmarks(frame), frame.pursuer_position]) - self._target(scene)
            rise = None if self._dusk else self.graph.rise
            return Shot(np.vstack([now, moments.spread]) * scale, WIDE, rise)
        if subject in self.panel.flocks:
            points = moments.landmarks(frame, self.panel.flocks[subject]) - self._target(scene)
            # With room for the parts of a split to draw apart.
            return Shot(1.15 * points * scale, close)
        points, across = np.empty((0, 3)), None
        if subject in self.panel.pursuers:
            across = float(np.nan_to_num(frame.pursuer_heading[self.panel.pursuers[subject]]))
        elif subject == PICKED and self.picked is not None:
            threat = moments.run.row("threat", moments.index(self.time))[self.picked]
            if threat >= 0:
                points = 1.25 * (frame.pursuer_position[[threat]] - self._target(scene))
        return Shot(points * scale, min(1.8 * close, WIDE) if subject == NOBODY else close, across=across)

    def recolour(self, mode: str) -> None:
        """Silhouettes are seen from below, against the sky."""
        self.panel.colour.value, dusk = mode, mode == colours.DUSK
        if dusk != self._dusk and not self.moments.planar:
            self._shot = self._shot._replace(rise=FROM_THE_GROUND if dusk else self.graph.rise)
            self._glide_left = GLIDE
        self._dusk = dusk

    def _target(self, scene: Scene) -> Array:
        frame, target = scene.frame, self._pinned
        if self._subject == EVERYONE:
            target = middle(
                frame.position
                if len(frame.position) > 3
                else np.vstack([frame.position, frame.pursuer_position])
            )
        elif self._subject in self.panel.flocks:
            target = middle(frame.position[self.moments.roster.members(self.panel.flocks[self._subject])])
        elif self._subject in self.panel.pursuers:
            target = frame.pursuer_position[self.panel.pursuers[self._subject]]
        elif self._subject == PICKED and self.picked is not None:
            target = frame.position[self.picked]
        # Whoever is lost from sight leaves the camera where it was.
        self._pinned = target if seen(target) else self._pinned
        return self._pinned

    def _click(self, click: viser.SceneClickEvent) -> None:
        frame = self.moments.scene(self.time).frame
        self.pick(self.graph.agent_along(click.ray_origin, click.ray_direction, frame))

    def pick(self, agent: int | None, *, typed: bool = False) -> None:
        self.picked, self._hint = agent, HINT
        if not typed:
            self.panel.name.value = "" if agent is None else self.moments.name(agent)
        if self._subject == PICKED:
            self.follow(PICKED)

    def pick_named(self, name: str) -> None:
        agent = self.moments.named(name)
        self.pick(self.moments.named(name.strip()) if agent is None else agent, typed=True)
        if self.picked is None and name.strip():
            self._hint = f"No agent is called {quoted(name)}."

    def visit(self, agent: int | None) -> None:
        """Pick an agent, and bring it into view."""
        self.panel.at_risk.value = CHOOSE
        if agent is not None:
            self.pick(agent)
            self.follow(PICKED)

    def visit_worst(self) -> None:
        self.visit(next(map(int, self.moments.by_danger(self.moments.scene(self.time))), None))

    def draw(self, *, hurry: bool = False) -> None:
        moments, graph, panel = self.moments, self.graph, self.panel
        scene, index, mode = moments.scene(self.time), moments.index(self.time), panel.colour.value
        frame, dusk = scene.frame, mode == colours.DUSK
        self.focus = self._target(scene) + self._lag
        waits = self.games.time_to_act(index) if mode == colours.TIME_TO_ACT else None
        slack = None if waits is None else waits / moments.horizon
        shades = colours.shades(mode, scene.verdict, certified=moments.certified, slack=slack)
        if mode == colours.VERDICT:
            shades = colours.with_members(shades, self._members)
        finding = None if self.picked is None else self.games.finding(self.picked, index)
        danger = (
            self.games.danger(frame, self.picked, hurry=hurry)
            if panel.danger.value and self.games.ready
            else NOTHING
        )
        events = within(moments.events, self.time, moments.horizon)[-MOST_RINGS:]
        if jumped := self._jumped_to():
            events = [*(event for event in events if event is not jumped), jumped]
        backdrop = (170, 140, 160) if dusk else (16, 21, 40)
        with self.server.atomic():
            graph.light(dusk=dusk)
            graph.centre_on(self.focus)
            if dusk and not self._glide_left:
                self._cameras.keep_above(graph.eye_level)
            flock = panel.flocks.get(self._subject)
            near = self.focus if self._subject != EVERYONE and flock is None else None
            graph.agents(scene, shades, stress=moments.certified and not dusk, near=near, flock=flock)
            graph.pursuers(frame, theme.BIRD if dusk else theme.PURSUER, close=near is not None)
            graph.name_pursuers(frame, shown=moments.crowd and near is None and not dusk)
            graph.trails("chases", moments.trail("pursuer_position", frame), theme.PURSUER, backdrop)
            if not moments.crowd:
                graph.trails("trails", moments.trail("position", frame), colours.PALETTE[shades], backdrop)
            graph.surface("danger", danger, theme.DANGER, 0.13, side="double")
            graph.lines("contours", contours(danger), (170, 100, 142), 1.0)
            # From afar, a name would hide the very agents that it is about.
            graph.events(events, frame, named=self._subject != EVERYONE or not moments.crowd)
            graph.pick(finding, frame.position[self.picked] if finding else self.focus, frame)

            if self._requests.empty():
                panel.frame.value = index
            panel.show_playing(self.playing)
            panel.list_events(self.time)
            panel.list_at_risk(scene)
            panel.clock.content = self.cards.clock(scene, events[-1] if events else None)
            panel.legend.content = self.cards.legend(ramp=mode == colours.TIME_TO_ACT, notes=self._notes())
            panel.agent.content = self.cards.agent(finding, self._hint)
        self.server.flush()

    def _notes(self) -> list[str]:
        notes, cell = [], self.graph.cell
        if self.panel.colour.value != colours.DUSK:
            notes.append(f"The floor's squares are {cell:g} × {cell:g} {self.moments.unit}.")
        if len(self._members) and self.panel.colour.value == colours.VERDICT:
            notes.append(f"Green agents take part in the {self.moments.events[self._event].title.lower()}.")
        if not self.games.solved.done():
            notes.append("Solving the run's games…")
        elif not self.games.ready:
            notes.append(f"The run's games could not be solved: {self.games.solved.exception()}")
        elif self.panel.danger.value:
            course = "the flock's mean course" if self.picked is None else "the picked agent's course"
            notes.append(f"Inside a pink surface, an agent on {course} has a value below 0.")
        return notes
