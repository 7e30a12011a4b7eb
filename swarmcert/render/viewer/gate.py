"""What every request passes on its way to viser: other sites are refused, and the page gets our script.

A browser lets any site open a WebSocket to this machine, and only says who asks, in `Origin`. A site can also
point a name of its own at this machine, which then shows in `Host`.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from http import HTTPStatus
from importlib.resources import files
from typing import Any
from unittest.mock import patch

from websockets.asyncio.server import ServerConnection, serve
from websockets.http11 import Request, Response

_THIS_MACHINE = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d+)?")


def _is_our_own(request: Request) -> bool:
    host = ",".join(request.headers.get_all("Host"))
    origins = set(request.headers.get_all("Origin"))
    return bool(_THIS_MACHINE.fullmatch(host)) and origins <= {f"http://{host}"}


def gated(title: str) -> AbstractContextManager[Any]:
    """A viser server that starts in this context has the gate. viser has no hook of its own for requests."""
    script = files(__package__).joinpath("templates/page.js").read_text()
    quoted = json.dumps(title).replace("<", r"\u003c")
    addition = f"<script>document.title = {quoted};\n{script}</script>".encode()

    def gated_serve(*arguments: Any, process_request: Callable[..., Response | None], **options: Any) -> Any:
        def gate(connection: ServerConnection, request: Request) -> Response | None:
            if not _is_our_own(request):
                return connection.respond(HTTPStatus.FORBIDDEN, "The viewer answers only its own page.\n")
            request.headers.pop("Accept-Encoding", None)
            response = process_request(connection, request)
            if response and response.headers.get("Content-Type", "").startswith("text/html"):
                response.body = bytes(response.body) + addition
                del response.headers["Content-Length"]
                response.headers["Content-Length"] = str(len(response.body))
                response.headers["X-Frame-Options"] = "DENY"
            return response

        return serve(*arguments, process_request=gate, **options)

    return patch("websockets.asyncio.server.serve", gated_serve)
