"""Runs a command on a pseudo-terminal: pty_relay.py COLUMNS ROWS COMMAND...

What the command prints goes to stdout. Each line of stdin is JSON: {"keys": TEXT},
{"size": [COLUMNS, ROWS]} or {"signal": NAME}. At the end, stderr gets the terminal's modes as JSON.
"""

import fcntl
import json
import os
import select
import signal
import struct
import subprocess
import sys
import termios


def resize(fd: int, columns: int, rows: int) -> None:
    fcntl.ioctl(fd, termios.TIOCSWINSZ, struct.pack("HHHH", rows, columns, 0, 0))


def main() -> int:
    master, slave = os.openpty()
    resize(master, int(sys.argv[1]), int(sys.argv[2]))
    child = subprocess.Popen(
        sys.argv[3:],
        stdin=slave,
        stdout=slave,
        stderr=slave,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),  # noqa: PLW1509
    )
    signal.signal(signal.SIGTERM, lambda *_: child.terminate())
    sources, pending = [master, 0], b""
    while True:
        ended = child.poll() is not None
        ready = select.select(sources, [], [], 0.05)[0]
        if master in ready:
            sys.stdout.buffer.write(os.read(master, 65536))
            sys.stdout.flush()
        elif ended:
            break
        if 0 not in ready:
            continue
        data = os.read(0, 65536)
        if not data:
            sources.remove(0)
        *lines, pending = (pending + data).split(b"\n")
        for order in map(json.loads, lines):
            if "keys" in order:
                os.write(master, order["keys"].encode())
            elif "size" in order:
                resize(master, *order["size"])
            else:
                child.send_signal(signal.Signals[order["signal"]])

    modes = termios.tcgetattr(master)[3]
    json.dump({"cooked": bool(modes & termios.ECHO and modes & termios.ICANON)}, sys.stderr)
    return child.returncode if child.returncode >= 0 else 128 - child.returncode


if __name__ == "__main__":
    sys.exit(main())
