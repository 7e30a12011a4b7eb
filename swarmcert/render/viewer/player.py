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
from swarmcert.render.captions import Event, within
from swarmcert.render.scenes import Scene
from swarmcert.render.viewer import colours
from swarmcert.render.viewer.cards import Cards
from swarmcert.render.viewer.games import Games
from swarmcert.render.viewer.moments import Moments, middle, seen
from swarmcert.render.viewer.panel import CHOOSE, EVERYONE, NOBODY, PACES, PICKED, Panel
from swarmcert.render.viewer.stage import WIDE, Stage
from swarmcert.render.viewer.surfaces import NOTHING, contours

TICK = 1 / 30
GLIDE = 0.7
"""Seconds that the camera takes to reach a new subject."""
SETTLING = 0.3
"""Seconds of stillness after which a hurried picture is drawn again in full."""
MOST_RINGS = 6
HINT = "Click an agent, or type its id, to see its verdict, the reason and its escape."


class Player:
    def __init__(self, server: viser.ViserServer, moments: Moments) -> None:
        self.server, self.moments = server, moments
        self.time, self.playing = float(moments.times[0]), False
        self.picked: int | None = None
        self.focus = moments.origin
        self._subject, self._event, self._hint = EVERYONE, -1, HINT
        self._pinned, self._lag = self.focus, np.zeros(3)
        self._distance, self._glide_left = WIDE, 0.0
        self._rise: float | None = None
        self._across: float | None = None
        self._dusk = False
        self._requests: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self.games, self.cards, self.stage = Games(moments), Cards(moments), Stage(server, moments)
        self.stage.obstacles(True)
        self.panel = Panel(self)
        self.games.solved.add_done_callback(lambda _: self.ask(lambda: None))
        server.scene.on_click()(lambda click: self.ask(partial(self._click, click)))
        self.draw()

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
            self.stage.dolly(self._distance, self._rise, self._across, 1 - kept)

    def toggle(self) -> None:
        if not self.playing and self.time == self.moments.times[-1]:
            self.seek(self.moments.times[0])
        self.playing = not self.playing
        # Verdicts belong to stored frames, so a still picture always shows one.
        self.seek(self.time)

    def seek(self, to: float) -> None:
        self.time = float(self.moments.times[self.moments.index(to)])

    def step(self, frames: int) -> None:
        self.playing = False
        times = self.moments.times
        self.seek(times[np.clip(self.moments.index(self.time) + frames, 0, len(times) - 1)])

    def jump(self, index: int) -> None:
        """Stop at an event, and look at its place."""
        event, self._event, self.playing = self.moments.events[index], index, False
        self.panel.event.value = CHOOSE
        self.seek(event.time)
        self.follow(NOBODY, self.moments.place(event, self.moments.scene(self.time).frame))

    def _jumped_to(self) -> Event | None:
        event = self.moments.events[self._event] if self._event >= 0 else None
        return event if event and self.moments.index(event.time) == self.moments.index(self.time) else None

    def skip(self, way: int) -> None:
        events = self.moments.events
        passed = sum(event.time < self.time for event in events)
        index = self._event + way if self._jumped_to() else passed + min(way, 0)
        if 0 <= index < len(events):
            self.jump(index)

    def follow(self, subject: str, place: Array | None = None) -> None:
        self.panel.follow.value = self._subject = subject
        self._pinned = self.focus if place is None or not seen(place) else place
        scene, self._across = self.moments.scene(self.time), None
        self._lag = self.focus - self._target(scene)
        if subject in self.panel.pursuers:
            self._across = float(np.nan_to_num(scene.frame.pursuer_heading[self.panel.pursuers[subject]]))
        if subject != NOBODY or place is not None:
            span = max(0.7 * self.moments.roster.reach, 16 * self.moments.spacing)
            close = min(span * self.stage.scale, WIDE)
            self._distance = (
                WIDE if subject == EVERYONE else close if place is None else min(1.8 * close, WIDE)
            )
            self._glide_left, self._rise = GLIDE, None

    def recolour(self, mode: str) -> None:
        """Silhouettes are seen from below, against the sky."""
        self.panel.colour.value, dusk = mode, mode == colours.DUSK
        if dusk != self._dusk and not self.moments.planar:
            self._glide_left, self._rise = GLIDE, math.radians(-16) if dusk else self.stage.rise
        self._dusk = dusk

    def _target(self, scene: Scene) -> Array:
        frame, target = scene.frame, self._pinned
        if self._subject == EVERYONE:
            target = middle(
                frame.position
                if len(frame.position) > 3
                else np.vstack([frame.position, frame.pursuer_position])
            )
        elif self._subject in self.panel.pursuers:
            target = frame.pursuer_position[self.panel.pursuers[self._subject]]
        elif self._subject == PICKED and self.picked is not None:
            target = frame.position[self.picked]
        # Whoever is lost from sight leaves the camera where it was.
        self._pinned = target if seen(target) else self._pinned
        return self._pinned

    def _click(self, click: viser.SceneClickEvent) -> None:
        frame = self.moments.scene(self.time).frame
        self.pick(self.stage.agent_along(click.ray_origin, click.ray_direction, frame))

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

    def pick_worst(self) -> None:
        index = self.moments.index(self.time)
        value = np.where(
            seen(self.moments.scene(self.time).frame.position), self.moments.run.row("value", index), np.nan
        )
        if np.isfinite(value).any():
            self.pick(int(np.nanargmin(value)))

    def draw(self, *, hurry: bool = False) -> None:
        moments, stage, panel = self.moments, self.stage, self.panel
        scene, index, mode = moments.scene(self.time), moments.index(self.time), panel.colour.value
        frame, dusk = scene.frame, mode == colours.DUSK
        self.focus = self._target(scene) + self._lag
        waits = self.games.time_to_act(index) if mode == colours.TIME_TO_ACT else None
        slack = None if waits is None else waits / moments.horizon
        shades = colours.shades(mode, scene.verdict, certified=moments.certified, slack=slack)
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
            stage.light(dusk=dusk)
            stage.centre_on(self.focus)
            near = None if self._subject == EVERYONE else self.focus
            stage.agents(scene, shades, stress=moments.certified and not dusk, near=near)
            stage.pursuers(frame, theme.BIRD if dusk else theme.PURSUER, close=near is not None)
            stage.trails("chases", moments.trail("pursuer_position", frame), theme.PURSUER, backdrop)
            if not moments.crowd:
                stage.trails("trails", moments.trail("position", frame), colours.PALETTE[shades], backdrop)
            stage.surface("danger", danger, theme.DANGER, 0.13, side="double")
            stage.lines("contours", contours(danger), (170, 100, 142), 1.0)
            stage.events(events, frame)
            stage.pick(finding, frame.position[self.picked] if finding else self.focus, frame)

            if self._requests.empty():
                panel.frame.value = index
            panel.show_playing(self.playing)
            panel.list_events(self.time)
            panel.clock.content = self.cards.clock(scene, events[-1] if events else None)
            panel.legend.content = self.cards.legend(ramp=mode == colours.TIME_TO_ACT, notes=self._notes())
            panel.agent.content = self.cards.agent(finding, self._hint)
        self.server.flush()

    def _notes(self) -> list[str]:
        notes, cell = [], self.stage.cell
        if self.panel.colour.value != colours.DUSK:
            notes.append(f"The floor's squares are {cell:g} × {cell:g} {self.moments.unit}.")
        if not self.games.solved.done():
            notes.append("Solving the run's games…")
        elif not self.games.ready:
            notes.append(f"The run's games could not be solved: {self.games.solved.exception()}")
        elif self.panel.danger.value:
            course = "the flock's mean course" if self.picked is None else "the picked agent's course"
            notes.append(f"Inside a pink surface, an agent on {course} has a value below 0.")
        return notes
