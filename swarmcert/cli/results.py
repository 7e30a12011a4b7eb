"""The commands that start from a run folder."""

from functools import partial
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer
from typer import Option

from swarmcert.cli.display import progress_bars, say, show_facts
from swarmcert.cli.flags import Flag, Gif, RunFolder, app
from swarmcert.config.overrides import as_mapping
from swarmcert.core.errors import InputError

_KINDS = "For print: counts, snapshot, lineage, crocker, correlation; sweep, or its outcome. Repeatable."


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
    animation: Annotated[bool | None, Flag(help="Draw the animation and the report.")] = None,
    figure: Annotated[list[str] | None, Option(metavar="KIND", help=_KINDS)] = None,
    time: Annotated[float | None, Option(metavar="S", help="The time of the snapshot.")] = None,
    suffix: Annotated[str, Option("--format", metavar="pdf|svg|png", help="That of the figures.")] = "pdf",
) -> None:
    """Draw a run's animation and report again, or figures for print, from its folder alone."""
    if suffix not in ("pdf", "svg", "png"):
        raise InputError(f"--format is {suffix!r}; give pdf, svg or png")
    if time is not None and "snapshot" not in (figure or ()):
        raise InputError("--time is for --figure snapshot; add that, or use --still TIME")
    for kind in figure or ():
        unit = as_mapping(changes).get("length_unit")
        show_facts([("wrote", str(_print(run.expanduser(), kind, time, suffix, unit)))])
    animation = not figure if animation is None else animation
    if not (animation or still or gif):
        if figure:
            return
        raise InputError("--no-animation leaves nothing to draw; add --still TIME, --gif or --figure KIND")
    with progress_bars() as progress:
        from swarmcert.pipeline import draw_run

        written = draw_run(
            run, set=changes, gif=gif, stills=still or (), animation=animation, progress=progress
        )
    show_facts(("wrote", str(path)) for path in written)


def _print(folder: Path, kind: str, time: float | None, suffix: str, unit: str | None) -> Path:
    from swarmcert.render import figures, printing
    from swarmcert.runs import open_run
    from swarmcert.sweeps import manifest, plot

    if (folder / manifest.MANIFEST).exists():
        drawn = plot.figure(folder, () if kind == "sweep" else kind, length_unit=unit)
    else:
        drawn = figures.figure(open_run(folder), kind, time=time, length_unit=unit)
    return printing.save(drawn, folder / f"figure-{quote(kind, safe='')}.{suffix}")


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
