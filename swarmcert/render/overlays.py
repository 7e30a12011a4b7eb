"""Words over the views: the title and clock, the verdict legend, and captions."""

import math

from swarmcert.certification import Verdict
from swarmcert.render import kernels, theme
from swarmcert.render.canvas import Canvas
from swarmcert.render.playback import Playback
from swarmcert.render.story import Story

CAPTION_SECONDS, MOST_CAPTIONS = 2.5, 3


def draw_title(canvas: Canvas, story: Story, playback: Playback, time: float) -> None:
    unit = canvas.unit
    room = canvas.width - 190 * unit
    canvas.text(story.name, 18 * unit, 26 * unit, 21, bold=True, room=room)
    canvas.text(story.cast, 18 * unit, 50 * unit, 13, alpha=0.8, room=room)
    decimals = min(max(1 - math.floor(math.log10(playback.speed)), 0), 9)
    canvas.text(f"{time:.{decimals}f} s", canvas.width - 16 * unit, 26 * unit, 19, align=1)
    if playback.speed != 1:
        pace = f"{theme.plain_number(float(f'{playback.speed:.2g}'))}× speed"
        canvas.text(pace, canvas.width - 16 * unit, 50 * unit, 13, align=1, alpha=0.8)


def draw_legend(canvas: Canvas, story: Story, time: float) -> None:
    """The key to the top view's colours, with the number of agents that have each."""
    unit = canvas.unit
    column = min(canvas.width / 4, 150 * unit)
    canvas.image[:] = theme.PANEL
    entries = [
        (kernels.ARROW, series.colour, series.label, series.reading(time))
        for series in story.verdicts.values()
    ]
    caught = len(story.captures_within(time, math.inf))
    entries.append((kernels.CROSS, theme.VERDICTS[Verdict.UNSAFE], "captures", f"{caught:,}"))
    for index, (shape, colour, label, count) in enumerate(entries):
        x = column * (0, 0.9, 2.15, 3.1)[index] + 18 * unit
        canvas.markers((x, 19 * unit), shape, 7 * unit, colour)
        canvas.text(count, x + 13 * unit, 19 * unit, 17, bold=True)
        canvas.text(label, x - 6 * unit, 39 * unit, 12, colour)
    y = canvas.height - 13 * unit
    canvas.markers((18 * unit, y), kernels.ARROW, 7 * unit, theme.PURSUER)
    x = canvas.text("pursuer", 30 * unit, y, 12, theme.MUTED) + 22 * unit
    canvas.markers((x, y), kernels.DISC, 5.5 * unit, theme.DANGER, alpha=0.25)
    canvas.markers((x, y), kernels.RING, 5.5 * unit, theme.DANGER)
    note = "danger set, at the flock's mean heading and height"
    canvas.text(note, x + 12 * unit, y, 12, theme.MUTED, room=canvas.width - x - 16 * unit)


def draw_captions(
    canvas: Canvas, story: Story, playback: Playback, time: float, *, name_flocks: bool
) -> None:
    """The latest events, newest at the bottom. Those of the flock itself are kept longest."""
    unit, span = canvas.unit, CAPTION_SECONDS * playback.speed
    recent = sorted(story.events_within(time, span), key=lambda event: event.set == "flock")[-MOST_CAPTIONS:]
    for row, event in enumerate(sorted(recent, key=lambda event: -event.time)):
        alpha = min(1.0, 5 * (1 - (time - event.time) / span))
        words = f"{event.sentence} ({event.flock})" if name_flocks else event.sentence
        title = canvas.text_width(event.title, 14, bold=True)
        room = canvas.width - title - 130 * unit
        left, y = 14 * unit, canvas.height - (24 + 30 * row) * unit
        width = title + canvas.text_width(words, 13, room=room) + 30 * unit
        canvas.box(left, y - 13 * unit, width, 26 * unit, theme.BACKGROUND, 0.8 * alpha)
        canvas.box(left, y - 13 * unit, 3 * unit, 26 * unit, event.colour, alpha)
        end = canvas.text(event.title, left + 12 * unit, y, 14, bold=True, alpha=alpha)
        canvas.text(words, end + 8 * unit, y, 13, event.colour, alpha=alpha, room=room)
