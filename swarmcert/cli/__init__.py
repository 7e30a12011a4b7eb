"""The `swarmcert` command: a thin layer over the pipeline, which it imports only once a command runs.

A user's mistake exits with status 2, a failure of the work with 1, and Ctrl-C with 130.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence

from swarmcert.cli import batches, check, commands, results  # noqa: F401  Each adds its commands.
from swarmcert.cli.display import complain
from swarmcert.cli.flags import app
from swarmcert.core.background import spare_the_collector
from swarmcert.core.errors import InputError


def main(arguments: Sequence[str] | None = None) -> None:
    try:
        if arguments is None:  # The process is ours, not a host program's.
            from swarmcert.solver.cache import keep_compiled_code

            keep_compiled_code()
            spare_the_collector()
            warnings.showwarning = lambda message, *_, **__: complain(str(message), label="warning")
        app(arguments, prog_name="swarmcert")
    except InputError as error:
        complain(str(error))
        sys.exit(2)
    except (OSError, MemoryError) as error:
        complain(" ".join([str(error) or "out of memory", *getattr(error, "__notes__", ())]))
        sys.exit(1)
