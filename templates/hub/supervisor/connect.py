"""Joins stdin and stdout to the supervisor's control socket. m-gpux runs this through Modal's exec."""

import contextlib
import os
import socket
import sys
import threading
import time
from pathlib import Path

OWN_FOLDER = Path(__file__).parent
# Relative, since a socket's path can have only about a hundred bytes.
SOCKET_NAME = "control.sock"
START_SECONDS = 60


def connect() -> socket.socket:
    """Waits for a supervisor that is still starting."""
    os.chdir(OWN_FOLDER)
    deadline = time.monotonic() + START_SECONDS
    while True:
        connection = socket.socket(socket.AF_UNIX)
        if connection.connect_ex(SOCKET_NAME) == 0:
            return connection
        connection.close()
        if time.monotonic() > deadline:
            sys.exit("the session's supervisor does not answer")
        time.sleep(0.1)


def main() -> None:
    connection = connect()

    def forward_input() -> None:
        with contextlib.suppress(OSError):
            while data := os.read(0, 65536):
                connection.sendall(data)
            connection.shutdown(socket.SHUT_WR)

    threading.Thread(target=forward_input, daemon=True).start()
    with contextlib.suppress(ConnectionResetError):
        while data := connection.recv(65536):
            sys.stdout.buffer.write(data)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    main()
