"""What Jupyter runs in a terminal: it joins that terminal to a shell of the supervisor's."""

import base64
import contextlib
import json
import os
import select
import signal
import socket
import sys
import termios
import threading
import tty
from collections.abc import Mapping

from connect import connect


def send(connection: socket.socket, message: Mapping[str, object]) -> None:
    connection.sendall(json.dumps(message).encode() + b"\n")


def forward_input(connection: socket.socket, resized: int) -> None:
    with contextlib.suppress(OSError):
        while True:
            if resized in select.select([0, resized], [], [])[0]:
                os.read(resized, 1024)
                send(connection, {"size": os.get_terminal_size(0)})
            elif keys := os.read(0, 65536):
                send(connection, {"keys": base64.b64encode(keys).decode()})
            else:
                return


def main() -> int:
    resized, on_resize = os.pipe()
    signal.signal(signal.SIGWINCH, lambda *_: os.write(on_resize, b"."))
    request = {"op": "shell", "size": os.get_terminal_size(0), "term": "xterm-256color", "cwd": os.getcwd()}
    connection = connect()
    tty.setraw(0, when=termios.TCSANOW)
    send(connection, request)
    threading.Thread(target=forward_input, args=(connection, resized), daemon=True).start()
    for message in map(json.loads, connection.makefile("rb")):
        if "exitCode" in message:
            return int(message["exitCode"])
        sys.stdout.buffer.write(base64.b64decode(message["output"]))
        sys.stdout.buffer.flush()
    return 1


if __name__ == "__main__":
    sys.exit(main())
