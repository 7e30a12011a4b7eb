"""`view`: serve a run to a browser on this machine."""

from __future__ import annotations

import contextlib
import importlib.util
import io
import os
import webbrowser
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from swarmcert.core.errors import InputError
from swarmcert.core.wording import option
from swarmcert.runs import Run, open_run

if TYPE_CHECKING:
    from swarmcert.render.viewer.player import Player

HOST = "127.0.0.1"


@contextlib.contextmanager
def serving(run: Run, port: int) -> Iterator[Player]:
    if isinstance(port, bool) or not isinstance(port, int) or not (port == 0 or 1024 <= port <= 65000):
        raise InputError(f"{option('port', port)} cannot be used; give 1024 to 65000, or 0 for any free port")
    if importlib.util.find_spec("viser") is None:
        raise InputError("the viewer needs viser; install swarmcert with its [viewer] extra")
    import viser

    from swarmcert.render.viewer.gate import gated
    from swarmcert.render.viewer.moments import Moments
    from swarmcert.render.viewer.player import Player

    class LocalServer(viser.ViserServer):
        def request_share_url(self, verbose: bool = True) -> None:
            """viser would open a public tunnel for any client that asked."""

    moments = Moments(run)
    # viser prints a banner on starting and on stopping, whatever `verbose` says.
    with contextlib.redirect_stdout(io.StringIO()), gated(f"{moments.story.name} · swarmcert"):
        server = LocalServer(HOST, port, label="swarmcert", verbose=False)
    try:
        yield Player(server, moments)
    finally:
        with contextlib.redirect_stdout(io.StringIO()):
            server.stop()


def view(
    run: Run | str | os.PathLike[str],
    *,
    port: int = 8080,
    browser: bool = True,
    report: Callable[[str], None] = print,
) -> None:
    """Show a run in three dimensions until Ctrl-C, at an address that only this machine can reach.

    If `port` is taken, the next free one is used. `report` is told the address, and `browser` opens it.
    """
    run = run if isinstance(run, Run) else open_run(run)
    with serving(run, port) as player, contextlib.suppress(KeyboardInterrupt):
        address = f"http://{HOST}:{player.server.get_port()}"
        report(f"Showing {run.path} at {address} (Ctrl-C stops it)")
        if browser:
            webbrowser.open(address)
        player.loop()
