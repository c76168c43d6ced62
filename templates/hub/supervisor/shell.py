"""Runs a shell on a pseudo-terminal of our own, since the one that Modal offers cannot be resized.

It takes {"keys": BASE64} and {"size": [COLUMNS, ROWS]}. It sends {"output": BASE64}, and at the end
{"exitCode", "session"}, where the session is "ending", "in-use" by something else, or "unused".
"""

import base64
import contextlib
import fcntl
import math
import os
import select
import signal
import struct
import subprocess
import sys
import termios
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO

from processes import exit_code
from session import Session

Message = dict[str, Any]
# `preexec_fn` is not safe beside threads, so a new interpreter takes the terminal and then becomes the shell.
BECOME_SHELL = """
import fcntl, os, signal, termios
fcntl.ioctl(0, termios.TIOCSCTTY, 0)
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
os.execvp("bash", ["bash"])
"""
LEFTOVER_SECONDS = 1


def run_shell(session: Session, request: Message, inbox: Iterator[Message], send: Callable[[Message], None]) -> None:
    master, slave = os.openpty()
    with open(master, "r+b", buffering=0) as terminal:
        resize(terminal, *request["size"])
        shell = subprocess.Popen(
            [sys.executable, "-I", "-c", BECOME_SHELL],
            stdin=slave,
            stdout=slave,
            stderr=slave,
            cwd=request.get("cwd") or session.workspace,
            env={**session.environment, "TERM": request["term"]},
            start_new_session=True,
        )
        os.close(slave)
        session.shells.add(shell.pid)
        session.touch()
        threading.Thread(target=forward_input, args=(session, shell, terminal, inbox), daemon=True).start()
        with contextlib.suppress(OSError):
            forward_output(shell, terminal, send)
        code = exit_code(shell.wait())
    session.shells.discard(shell.pid)
    with contextlib.suppress(OSError):
        send({"exitCode": code, "session": state_of(session)})


def forward_input(
    session: Session, shell: subprocess.Popen[bytes], terminal: BinaryIO, inbox: Iterator[Message]
) -> None:
    with contextlib.suppress(OSError, ValueError):
        for message in inbox:
            if "size" in message:
                resize(terminal, *message["size"])
                continue
            session.touch()
            keys = base64.b64decode(message["keys"])
            while keys:
                keys = keys[terminal.write(keys) :]
    shell.send_signal(signal.SIGHUP)


def forward_output(shell: subprocess.Popen[bytes], terminal: BinaryIO, send: Callable[[Message], None]) -> None:
    """A background job keeps the terminal open, so the shell's own end is watched for too."""
    deadline = math.inf
    while time.monotonic() < deadline:
        if shell.poll() is not None:
            deadline = min(deadline, time.monotonic() + LEFTOVER_SECONDS)
        if select.select([terminal], [], [], 0.2)[0]:
            if not (output := terminal.read(65536)):
                return
            send({"output": base64.b64encode(output).decode()})


def state_of(session: Session) -> str:
    """Looks more than once, since the supervisor's own nvidia-smi comes and goes."""
    deadline = time.monotonic() + LEFTOVER_SECONDS
    while not session.ended.is_set():
        if not session.is_in_use():
            return "unused"
        if time.monotonic() > deadline:
            return "in-use"
        time.sleep(0.05)
    return "ending"


def resize(terminal: BinaryIO, columns: int, rows: int) -> None:
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))
