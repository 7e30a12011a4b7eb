"""The side panel's controls. What the user does there is handed to `ask`, to be done in one thread."""

from __future__ import annotations

import bisect
from collections.abc import Callable
from functools import partial
from typing import Any

import viser

from swarmcert.certification import Verdict
from swarmcert.render import theme
from swarmcert.render.scenes import Scene
from swarmcert.render.viewer.colours import MODES, TIME_TO_ACT
from swarmcert.render.viewer.moments import Moments

EVERYONE, PICKED, NOBODY = "Everyone", "The picked agent", "Nobody"
CHOOSE = "Jump to…"
STEPS = {"◂ Back": -1, "Forward ▸": 1}
MOST_LISTED = 200
LONGEST_PLAY = 180
"""Seconds. A longer run starts at a higher speed."""
PACES = {"⅛×": 1 / 8, "¼×": 1 / 4, "½×": 1 / 2, "1×": 1, "2×": 2, "4×": 4, "16×": 16, "64×": 64, "512×": 512}


class Panel:
    # `gui` is untyped, since mypy takes the `value` of viser's inputs to be read-only.
    def __init__(self, gui: Any, moments: Moments, heading: str, ask: Callable[[Any], None]) -> None:
        self._gui, self._moments, self._ask = gui, moments, ask
        self.listed_events: dict[str, int] = {}
        self.listed_agents: dict[str, int] = {}
        gui.configure_theme(
            dark_mode=True, show_logo=False, show_share_button=False, brand_color=theme.VERDICTS[Verdict.SAFE]
        )
        gui.main_panel.dock_right()
        gui.main_panel.set_width(340)
        gui.add_html(heading)
        self.clock = gui.add_html("")
        last = len(moments.times) - 1
        self.frame = gui.add_slider("Frame", 0, max(last, 1), 1, 0, disabled=not last)
        self.play = gui.add_button("Play", icon=viser.Icon.PLAYER_PLAY_FILLED)
        self.steps = gui.add_button_group("Step", list(STEPS))
        least = max((moments.times[-1] - moments.times[0]) / LONGEST_PLAY, 1)
        pace = next((name for name, pace in PACES.items() if pace >= least), list(PACES)[-1])
        self.pace = gui.add_dropdown("Speed", list(PACES), initial_value=pace)
        self.event = gui.add_dropdown("Event", [CHOOSE], disabled=not moments.events)
        self.at_risk = gui.add_dropdown("Not SAFE", [CHOOSE], visible=moments.certified)
        self.name = gui.add_text("Agent", "")
        self.flocks = {f"Flock: {name}": row for row, name in enumerate(moments.roster.flocks)}
        self.pursuers = {f"Pursuer {name}": row for row, name in enumerate(moments.roster.pursuers)}
        self.follow = gui.add_dropdown("Follow", [EVERYONE, *self.flocks, *self.pursuers, PICKED, NOBODY])
        self.colour = gui.add_dropdown(
            "Colour", [mode for mode in MODES if moments.certified or mode != TIME_TO_ACT]
        )
        self.danger = gui.add_checkbox("Danger set", bool(moments.games), visible=bool(moments.games))
        self.obstacles = gui.add_checkbox("Obstacles", True, visible=bool(moments.roster.obstacles))
        self.legend, self.agent = gui.add_html(""), gui.add_html("")

    def on(self, control: Any, action: Callable[[Any], object]) -> None:
        """Have `action` called with each value that the user gives to `control`."""

        # A coroutine, since viser runs those in order. It also reports our own changes, with no client.
        async def changed(event: viser.GuiEvent) -> None:
            if event.client is not None:
                self._ask(partial(action, control.value))

        (control.on_click if control is self.play or control is self.steps else control.on_update)(changed)

    def on_key(self, key: str, label: str, action: Callable[[], object]) -> None:
        self._gui.add_command(label, hotkey=key).on_trigger(lambda _: self._ask(action))

    def show_playing(self, playing: bool) -> None:
        self.play.label = "Pause" if playing else "Play"
        self.play.icon = viser.Icon.PLAYER_PAUSE_FILLED if playing else viser.Icon.PLAYER_PLAY_FILLED

    def list_events(self, time: float) -> None:
        """A long log is listed a part at a time, around the present."""
        events, stride = self._moments.events, MOST_LISTED // 4
        now = bisect.bisect(events, time, key=lambda event: event.time)
        first = max(min(now // stride * stride - MOST_LISTED // 2, len(events) - MOST_LISTED), 0)
        if events and first != next(iter(self.listed_events.values()), None):
            self.listed_events = {
                f"{index + 1}. {event.title}, {event.time:.2f} s": index
                for index, event in enumerate(events[first : first + MOST_LISTED], first)
            }
            self.event.options = [CHOOSE, *self.listed_events]

    def list_at_risk(self, scene: Scene) -> None:
        self.listed_agents = {
            f"{self._moments.name(row)}: {Verdict(scene.verdict[row]).name}": row
            for row in self._moments.by_danger(scene, scene.verdict != Verdict.SAFE)[:MOST_LISTED].tolist()
        }
        self.at_risk.options = [CHOOSE, *self.listed_agents]
        self.at_risk.disabled = not self.listed_agents
