"""The application, and the flags that its commands share."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import swarmcert
from swarmcert.cli.display import say
from swarmcert.cli.track_flags import as_flag
from swarmcert.config.overrides import as_mapping
from swarmcert.core.wording import spelling

app = typer.Typer(
    help="Simulate swarms under attack and certify each agent's safety.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

# With no metavar, the help would show a flag as if it took a value.
Flag = partial(Option, metavar="")

ScenarioName = Annotated[str, Argument(help="A preset's name (see `swarmcert scenarios`) or a TOML file.")]
Tracks = Annotated[list[Path], Argument(help="Track files, or a folder of them.")]
RunFolder = Annotated[Path, Argument(help="A folder that `run` or `certify` wrote.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Where to write. By default, under outputs/.")]
Agents = Annotated[int | None, Option(metavar="N", help="Resize the flocks, in proportion, to this total.")]
Duration = Annotated[float | None, Option(metavar="S", help="The seconds to simulate.")]
Changes = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Change a setting, as in solver.resolution=2. Repeatable."),
]
Method = Annotated[str | None, Option(metavar="march|picard", help="The solver's method.")]
ProvedOnly = Annotated[
    bool | None, Flag(help="Call an agent SAFE only on a proof, as is the default.", show_default=False)
]
TimeToAct = Annotated[bool, Flag("--time-to-act", help="Store how long each agent may hold its course.")]
Render = Annotated[bool, Flag(help="Draw the animation and the report.")]
Gif = Annotated[bool, Flag("--gif", help="Also write the animation as a GIF.")]
Workers = Annotated[
    int | None, Option(metavar="N", help="Local processes. By default, one a core for long work.")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
Overwrite = Annotated[bool, Flag("--overwrite", help="Replace the run that is in the folder.")]
Resume = Annotated[bool, Flag("--resume", help="Continue the run that is in the folder.")]


def flag_changes(
    assignments: list[str] | None, method: str | None, proved_only: bool | None, time_to_act: bool = False
) -> dict[str, Any]:
    flags = {
        "solver.method": method.lower() if method else None,
        "certify.proved_only": proved_only,
        "certify.time_to_act": time_to_act or None,
    }
    return as_mapping(assignments) | {key: value for key, value in flags.items() if value is not None}


def _show_version(asked: bool) -> None:
    if asked:
        say(f"swarmcert {swarmcert.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[bool, Flag("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    context.call_on_close(partial(spelling.reset, spelling.set(as_flag)))
