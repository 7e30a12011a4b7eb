"""The terminal: results on standard output, progress and errors on standard error, users' text as text."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from swarmcert.core.progress import Progress
from swarmcert.core.text import printable

_STAGES = {
    "read": "Reading tracks",
    "solve": "Solving games",
    "frames": "Certifying frames",
    "render": "Drawing",
    "study": "Running the study",
    "runs": "Running the sweep",
    "trials": "Fitting the flock",
    "audit": "Auditing",
}


def _console(*, stderr: bool = False) -> Console:
    stream = sys.stderr if stderr else sys.stdout
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors="replace")
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)


def say(line: str, style: str = "") -> None:
    _console().print(Text(printable(line), style))


def complain(message: str, label: str = "error") -> None:
    lines = "\n".join(map(printable, message.splitlines()))
    _console(stderr=True).print(Text.assemble((f"{label}: ", "bold red"), lines))


def show_facts(facts: Iterable[tuple[str, str]]) -> None:
    for label, fact in facts:
        _console().print(Text.assemble((f"  {label:<10}", "cyan"), printable(fact)))


def show_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=None, header_style="cyan")
    for heading in headings:
        table.add_column(Text(printable(heading)), overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    _console().print(table, soft_wrap=False)


@contextmanager
def progress_bars(on_stop: str = "") -> Iterator[Progress]:
    """A bar for each stage; without a terminal, a line for each tenth. `on_stop` says how to go on."""
    console = _console(stderr=True)
    columns = (
        bars.TextColumn("{task.description:<18}"),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    live = bars.Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=5,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_terminal,
    )
    tasks: dict[str, bars.TaskID] = {}
    tenths: dict[str, int] = {}

    def progress(stage: str, done: int, total: int) -> None:
        if stage == "compile":
            console.print("Compiling for this machine. It happens once, so later runs start much sooner.")
            return
        if stage not in tasks:
            tasks[stage] = live.add_task(_STAGES[stage])
        # With no total the bar pulses, which suits a stage that is one long step.
        live.update(tasks[stage], completed=done, total=total if total > 1 or done else None)
        tenth = 10 * done // max(total, 1) if total > 1 else 0
        if not console.is_terminal and tenths.get(stage) != tenth:
            tenths[stage] = tenth
            console.print(_STAGES[stage] + (f" {done}/{total}" if total > 1 else ""))

    try:
        with live:
            yield progress
    except KeyboardInterrupt:
        complain(on_stop or "by Ctrl-C", label="stopped")
        raise SystemExit(130) from None
    except (OSError, MemoryError) as error:
        if on_stop:
            error.add_note(f"- put that right; {on_stop}")
        raise
