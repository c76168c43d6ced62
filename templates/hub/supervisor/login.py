"""What sshd runs for every login, as `login.py login`, and an editor for every terminal, as `login.py shell ARGS`.

A login gets the session's variables and starts in the workspace. A shell on a terminal runs on a second one, so that
typing can be told from output.
"""

import contextlib
import fcntl
import json
import os
import re
import select
import signal
import sys
import termios
import threading
import time
import tty
from typing import Any, NoReturn

from connect import connect

BASH = "/bin/bash"
NOTICE_EVERY_SECONDS = 1
# Enough to empty a terminal's buffer.
LEFTOVER_READS = 64
# How an editor connects, and connects again by itself whenever the network comes back.
BARE_SHELL = re.compile(r"((ba)?sh( --?\w+)*( (ba)?sh)?)?")


def ask(op: str) -> dict[str, Any]:
    here = os.open(".", os.O_RDONLY)
    with connect() as connection, connection.makefile("rb") as replies:
        os.fchdir(here)
        os.close(here)
        connection.sendall(json.dumps({"op": op}).encode() + b"\n")
        reply: dict[str, Any] = json.loads(replies.readline())
        return reply


def log_in() -> NoReturn:
    command = os.environ.pop("SSH_ORIGINAL_COMMAND", "")
    session = ask("login")
    own = {name: value for name, value in os.environ.items() if name.startswith(("SSH_", "TERM"))}
    os.environ.update({**session["environment"], **own})
    os.chdir(session["workspace"])
    if os.isatty(0) or not BARE_SHELL.fullmatch(command):
        ask("touch")
    run_shell(["-c", command] if command else [])


def run_shell(arguments: list[str]) -> NoReturn:
    if os.isatty(0) and os.isatty(1):
        relay(arguments)
    become_bash(arguments)


def become_bash(arguments: list[str]) -> NoReturn:
    # Python ignores these, and its children would too.
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)
    os.execv(BASH, ["bash", *arguments])


def relay(arguments: list[str]) -> NoReturn:
    modes = termios.tcgetattr(0)
    terminal, inner = os.openpty()
    termios.tcsetattr(inner, termios.TCSANOW, modes)

    def copy_size(*_: object) -> None:
        fcntl.ioctl(terminal, termios.TIOCSWINSZ, fcntl.ioctl(0, termios.TIOCGWINSZ, bytes(8)))

    copy_size()
    shell = os.fork()
    if shell == 0:
        os.login_tty(inner)
        # The keys of a shell inside this one, as under tmux, pass through here already.
        os.environ["SHELL"] = BASH
        become_bash(arguments)
    signal.signal(signal.SIGWINCH, copy_size)
    tty.setraw(0, termios.TCSANOW)
    threading.Thread(target=forward_keys, args=(terminal,), daemon=True).start()
    try:
        code = os.waitstatus_to_exitcode(forward_output(terminal, shell))
    finally:
        with contextlib.suppress(termios.error):
            termios.tcsetattr(0, termios.TCSADRAIN, modes)
    os._exit(code if code >= 0 else 128 - code)


def forward_keys(terminal: int) -> None:
    noticed = 0.0
    with contextlib.suppress(OSError):
        while keys := os.read(0, 65536):
            write_all(terminal, keys)
            if time.monotonic() - noticed >= NOTICE_EVERY_SECONDS:
                noticed = time.monotonic()
                ask("touch")


def forward_output(terminal: int, shell: int) -> int:
    """Returns the shell's status. A background job may print for ever, so the shell's own end is watched for."""
    while True:
        ended, status = os.waitpid(shell, os.WNOHANG)
        if ended:
            for _ in range(LEFTOVER_READS):
                if not select.select([terminal], [], [], 0.05)[0]:
                    break
                write_all(1, os.read(terminal, 65536))
            return status
        if select.select([terminal], [], [], 0.1)[0]:
            write_all(1, os.read(terminal, 65536))


def write_all(descriptor: int, data: bytes) -> None:
    while data:
        data = data[os.write(descriptor, data) :]


if __name__ == "__main__":
    if sys.argv[1] == "login":
        log_in()
    run_shell(sys.argv[2:])
