"""The commands that start from a run folder."""

from functools import partial
from typing import Annotated

import typer
from typer import Option

from swarmcert.cli.display import progress_bars, say, show_facts
from swarmcert.cli.flags import (
    Flag,
    Gif,
    RunFolder,
    app,
)
from swarmcert.core.errors import InputError


@app.command()
def render(
    run: RunFolder,
    changes: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="Change a render setting, as in view=top. Repeatable."),
    ] = None,
    gif: Gif = False,
    still: Annotated[
        list[float] | None, Option(metavar="TIME", help="Save the frame at this time as a PNG. Repeatable.")
    ] = None,
    animation: Annotated[bool, Flag(help="Draw the animation and the report.")] = True,
) -> None:
    """Draw a run's animation and report again, from its folder alone."""
    if not (animation or still or gif):
        raise InputError("--no-animation leaves nothing to draw; add --still TIME or --gif")
    with progress_bars() as progress:
        from swarmcert.pipeline import draw_run

        written = draw_run(
            run, set=changes, gif=gif, stills=still or (), animation=animation, progress=progress
        )
    show_facts(("wrote", str(path)) for path in written)


@app.command()
def view(
    run: RunFolder,
    port: Annotated[int, Option(metavar="N", help="The port on 127.0.0.1, or the next free one.")] = 8080,
    browser: Annotated[bool, Flag(help="Open the page in your browser.")] = True,
) -> None:
    """Fly through a run in three dimensions, in your browser."""
    from swarmcert.render.viewer.server import view

    view(run, port=port, browser=browser, report=lambda line: print(line, flush=True))


@app.command()
def audit(
    run: RunFolder,
    samples: Annotated[int, Option(metavar="N", min=1, help="The agent-frames to play out.")] = 100_000,
    seed: Annotated[int, Option(metavar="N", min=0, help="The seed of the sampling.")] = 0,
    margin: Annotated[
        float | None,
        Option(metavar="M", help="Also count values above this as SAFE, to see a wrong margin caught."),
    ] = None,
) -> None:
    """Play a run's verdicts out against hostile pursuers. Exits with status 1 if one is violated."""
    with progress_bars() as progress:
        from swarmcert.pipeline import audit as play_out

        progress("audit", 0, 1)
        report = play_out(run, samples=samples, seed=seed, margin=margin, progress=partial(progress, "audit"))
    for line in report.lines():
        say(line)
    raise typer.Exit(1 if report.violations else 0)
