"""Answers m-gpux on a socket that only this sandbox can reach.

Both sides write one JSON object a line. The first is a request:
  {"op": "claim"}                           answered by {"token"}, which is null without Jupyter
  {"op": "stop"}                            answered by {}
  {"op": "shell", "size", "term", "cwd"}    continued as shell.py describes
"""

import json
import os
import socketserver
import threading
from typing import Any

from connect import OWN_FOLDER, SOCKET_NAME
from session import Session
from shell import run_shell


def serve_control(session: Session) -> None:
    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            messages = map(json.loads, self.rfile)
            request: dict[str, Any] = next(messages, {})
            session.claimed = True
            if request.get("op") != "stop":
                session.prepared.wait()
            if request.get("op") == "claim":
                self.send({"token": session.server.token if session.server else None})
            elif request.get("op") == "stop":
                self.send({})
                session.end("requested", 0)
            elif request.get("op") == "shell":
                run_shell(session, request, messages, self.send)

        def send(self, message: dict[str, object]) -> None:
            self.wfile.write(json.dumps(message).encode() + b"\n")

        def finish(self) -> None:
            """Closing `rfile` would wait for a shell's reader, which ends only when the socket closes."""

    os.chdir(OWN_FOLDER)
    server = socketserver.ThreadingUnixStreamServer(SOCKET_NAME, Handler)
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, daemon=True).start()
