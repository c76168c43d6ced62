"""Answers m-gpux on a socket that only this sandbox can reach.

Both sides write one JSON object a line. The first is a request:
  {"op": "claim"}                           answered by {"token"}, which is null without Jupyter
  {"op": "stop"}                            answered by {}
  {"op": "shell", "size", "term", "cwd"}    continued as shell.py describes
  {"op": "pages"}                           answered by {"token"}, which opens the pages of `--port`
  {"op": "admit", "key", "editorFolder"}    answered by {"hostKey", "user"} or {"error"}
  {"op": "ssh"}                             continued in SSH's own protocol, once sshd has greeted
  {"op": "login"}                           from login.py, answered by {"environment", "workspace"}
  {"op": "touch"}                           from login.py, answered by {}; restarts the idle clock
  {"op": "exec", "command"}                 continued as exec_command.py describes
  {"op": "files"}                           continued as workspace.py describes
"""

import json
import os
import socketserver
import threading
from typing import Any

from connect import OWN_FOLDER, SOCKET_NAME
from exec_command import run_command
from session import Session
from shell import run_shell
from ssh_server import SHELL
from workspace import serve_files


def admit(session: Session, request: dict[str, Any]) -> dict[str, object]:
    session.touch()
    try:
        if request.get("editorFolder"):
            session.editors.restore(request["editorFolder"])
        return session.ssh.admit(request["key"])
    except OSError as error:
        return {"error": str(error)}


def serve_control(session: Session) -> None:
    class Handler(socketserver.StreamRequestHandler):
        def handle(self) -> None:
            messages = map(json.loads, self.rfile)
            request: dict[str, Any] = next(messages, {})
            session.claimed = True
            if request.get("op") != "stop":
                session.prepared.wait()
            match request.get("op"):
                case "claim":
                    self.send({"token": session.server.token if session.server else None})
                case "stop":
                    self.send({})
                    session.end("requested", 0)
                case "shell":
                    run_shell(session, request, messages, self.send)
                case "pages":
                    self.send({"token": session.pages.token})
                case "admit":
                    self.send(admit(session, request))
                case "ssh":
                    session.ssh.serve(self.connection)
                case "login":
                    environment = {**session.environment, "SHELL": str(SHELL)}
                    self.send({"environment": environment, "workspace": str(session.workspace)})
                case "touch":
                    session.touch()
                    self.send({})
                case "exec":
                    run_command(session, request, messages, self.send)
                case "files":
                    if serve_files(session.workspace, messages, self.send, session.touch):
                        self.handle()

        def send(self, message: dict[str, object]) -> None:
            self.wfile.write(json.dumps(message).encode() + b"\n")

        def finish(self) -> None:
            """Closing `rfile` would wait for a shell's reader, which ends only when the socket closes."""

    os.chdir(OWN_FOLDER)
    server = socketserver.ThreadingUnixStreamServer(SOCKET_NAME, Handler)
    server.daemon_threads = True
    threading.Thread(target=server.serve_forever, daemon=True).start()
