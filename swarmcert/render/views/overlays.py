"""Words over the views: the title and clock, the verdict legend, and captions."""

import math

import numpy as np

from swarmcert.certification import Verdict
from swarmcert.core.wording import counted
from swarmcert.render import theme
from swarmcert.render.captions import within
from swarmcert.render.charts import verdict_series
from swarmcert.render.film import Film
from swarmcert.render.raster import kernels, rays
from swarmcert.render.raster.canvas import Canvas
from swarmcert.render.scenes import Scene
from swarmcert.render.views.marks import SHAPES

CAPTION_SECONDS, MOST_CAPTIONS = 2.5, 3
KEY_LINE = 18
_DOTS, _PATCH, _HATCH = -1, -2, -3
_Sign = tuple[int, theme.Colour, str]


def draw_title(canvas: Canvas, film: Film, time: float) -> None:
    unit, story, playback = canvas.unit, film.story, film.playback
    room = canvas.width - 190 * unit
    canvas.text(story.name, 18 * unit, 26 * unit, 21, bold=True, room=room)
    canvas.text(story.cast, 18 * unit, 50 * unit, 13, alpha=0.8, room=room)
    decimals = min(max(1 - math.floor(math.log10(playback.speed)), 0), 9)
    canvas.text(f"{time:.{decimals}f} s", canvas.width - 16 * unit, 26 * unit, 19, align=1)
    if playback.speed != 1:
        pace = f"{theme.plain_number(playback.speed)}× speed"
        canvas.text(pace, canvas.width - 16 * unit, 50 * unit, 13, align=1, alpha=0.8)


def _key_of(film: Film) -> list[list[_Sign]]:
    """Lines of shapes, colours and words."""
    surroundings = film.surroundings
    first: list[_Sign] = []
    second: list[_Sign] = []
    if film.survey.roster.pursuers:
        first.append(
            (kernels.ROTORS if film.pursuer_rotors.all() else kernels.ARROW, theme.PURSUER, "pursuer")
        )
        note = "danger set" if film.duel else "danger set, at the flock's mean heading and height"
        first.append((kernels.RING, theme.DANGER, note))
    if film.shows_escapes:
        (first if film.duel else second).append((_DOTS, theme.VERDICTS[Verdict.SAFE], "proved escape"))
    if surroundings.solid.any():
        second.append((_PATCH, theme.OBSTACLE, "obstacle"))
    if (surroundings.materials == rays.CURTAIN).any():
        second.append((_HATCH, theme.FENCE, "fence"))
    if surroundings.grounded:
        second.append((_PATCH, theme.GROUND, "ground"))
    return [line for line in (first, second) if line]


def legend_height(film: Film) -> float:
    return 56 + KEY_LINE * max(len(_key_of(film)), 1)


class Legend:
    """The key to the top views, with the number of agents that have each verdict, and of mishaps so far."""

    def __init__(self, canvas: Canvas, film: Film) -> None:
        self.canvas, self._mishaps, unit = canvas, film.story.mishaps, canvas.unit
        self._verdicts = list(verdict_series(film.series).values()) if film.certified else []
        shape = kernels.ROTORS if film.rotors.any() else kernels.ARROW
        entries = [(shape, series.colour, series.label) for series in self._verdicts]
        entries += [(SHAPES[name][0], theme.MISHAPS[name], name) for name in self._mishaps]
        size = 12 if len(entries) < 6 else 10
        widths = np.array([max(canvas.text_width(label, size), 40 * unit) for _, _, label in entries], float)
        widths[:1] += 7 * unit * len(str(len(film.rotors))) * (len(entries) < 6) + 10 * unit
        gap = min((canvas.width - 24 * unit - widths.sum()) / max(len(entries) - 0.7, 1), 70 * unit)
        self._places = 18 * unit + np.cumsum(widths + gap) - widths - gap
        self._size = size + 5
        canvas.image[:] = theme.PANEL
        for x, (shape, colour, label) in zip(self._places, entries, strict=True):
            canvas.markers((x, 19 * unit), shape, 7 * unit, colour)
            canvas.text(label, x - 6 * unit, 39 * unit, size, colour)
        if not film.certified:
            x, y = (110 * unit, 19 * unit) if entries else (12 * unit, canvas.height / 2)
            canvas.text(film.story.unjudged, x, y, 14, theme.MUTED, room=canvas.width - x - 8 * unit)
        for row, line in enumerate(_key_of(film)):
            x, y = 18 * unit, (61 + KEY_LINE * row) * unit
            for shape, colour, label in line:
                x = self._draw_sign(shape, colour, x, y) + 12 * unit
                x = canvas.text(label, x, y, 12, theme.MUTED, room=canvas.width - x - 2 * unit) + 18 * unit
        self._key = canvas.image.copy()

    def _draw_sign(self, shape: int, colour: theme.Colour, x: float, y: float) -> float:
        """Returns the middle of its last part."""
        canvas, unit = self.canvas, self.canvas.unit
        if shape == _DOTS:
            canvas.markers([(x + step * unit, y) for step in (-4, 2, 8)], kernels.DISC, 1.6 * unit, colour)
            return x + 4 * unit
        if shape == _PATCH:
            canvas.box(x - 6 * unit, y - 6 * unit, 12 * unit, 12 * unit, theme.OBSTACLE_EDGE, 0.6)
            canvas.box(x - 5 * unit, y - 5 * unit, 10 * unit, 10 * unit, colour, 1.0)
        elif shape == _HATCH:
            for left in (-8, -3, 2):
                canvas.lines([(x + left * unit, y + 5 * unit), (x + (left + 7) * unit, y - 5 * unit)], colour)
        elif shape == kernels.RING:
            canvas.markers((x, y), kernels.DISC, 5.5 * unit, colour, alpha=0.25)
            canvas.markers((x, y), shape, 5.5 * unit, colour)
        else:
            canvas.markers((x, y), shape, 7 * unit, colour)
        return x

    def draw(self, scene: Scene) -> None:
        canvas = self.canvas
        np.copyto(canvas.image, self._key)
        counts = [series.reading(scene.stored_time) for series in self._verdicts]
        counts += [f"{len(kind.within(scene.frame.time, math.inf)):,}" for kind in self._mishaps.values()]
        for x, count in zip(self._places, counts, strict=True):
            canvas.text(count, x + 12 * canvas.unit, 19 * canvas.unit, self._size, bold=True)


def draw_tally(canvas: Canvas, film: Film, scene: Scene) -> None:
    """Without charts beside it, the sky says in one line how the swarm is kept apart."""
    words = []
    if "shield" in film.charts:
        steered = film.charts["shield"].series[0].reading(scene.stored_time)
        words.append(f"{steered} steered by the shield" + ", in white" * (film.settings.scenery == "night"))
    if "separation" in film.charts:
        least = film.charts["separation"].series[0].reading(scene.stored_time)
        words.append(f"least separation {least} {film.settings.length_unit}")
    if "collisions" in film.story.mishaps:
        kinds = film.story.mishaps.items()
        words += [counted(len(kind.within(scene.frame.time, math.inf)), name[:-1]) for name, kind in kinds]
    unit = canvas.unit
    line, room = "  ·  ".join(words), 0.62 * canvas.width
    canvas.text(line, canvas.width - 16 * unit, canvas.height - 14 * unit, 13, align=1, alpha=0.75, room=room)


def draw_captions(canvas: Canvas, film: Film, time: float) -> None:
    """The latest events, newest at the bottom. Those of the flock and its agents are kept longest."""
    unit, story, span = canvas.unit, film.story, CAPTION_SECONDS * film.playback.speed
    # A crowd's captures come in bursts, which would drown the rest.
    events = within(story.events, time, span) + (
        [] if film.crowd else within(story.mishap_events, time, span)
    )
    latest = {event.sentence: event for event in events}
    ranked = sorted(latest.values(), key=lambda event: (event.set in ("flock", "volume", ""), event.time))
    for row, event in enumerate(sorted(ranked[-MOST_CAPTIONS:], key=lambda event: -event.time)):
        alpha = min(1.0, 5 * (1 - (time - event.time) / span))
        title = canvas.text_width(event.title, 14, bold=True)
        room = canvas.width - title - 130 * unit
        left, y = 14 * unit, canvas.height - (24 + 30 * row) * unit
        width = title + canvas.text_width(event.sentence, 13, room=room) + 30 * unit
        canvas.box(left, y - 13 * unit, width, 26 * unit, theme.PANEL, 0.88 * alpha)
        canvas.box(left, y - 13 * unit, 3 * unit, 26 * unit, event.colour, alpha)
        end = canvas.text(event.title, left + 12 * unit, y, 14, bold=True, alpha=alpha)
        canvas.text(event.sentence, end + 8 * unit, y, 13, alpha=0.85 * alpha, room=room)
