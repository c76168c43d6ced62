"""Lets the user's OpenSSH in. No port is open: each connection comes through Modal's exec, and gets its own sshd."""

import contextlib
import os
import pwd
import shlex
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

from connect import OWN_FOLDER

FOLDER = OWN_FOLDER / "ssh"
CONFIG = FOLDER / "sshd_config"
HOST_KEY = FOLDER / "host_key"
AUTHORIZED_KEYS = FOLDER / "authorized_keys"
# Editors give a shell their extras by its name.
SHELL = FOLDER / "bash"
LOGIN = shlex.join([sys.executable, "-E", str(OWN_FOLDER / "login.py")])


class SshServer:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._connections: set[socket.socket] = set()
        self._last_closed = 0.0

    @property
    def connected_until(self) -> float:
        """When a connection was last open, in seconds since the epoch; 0 if never."""
        return time.time() if self._connections else self._last_closed

    def admit(self, public_key: str) -> dict[str, object]:
        """Lets a key in, and tells its holder how to log in and recognise this machine."""
        with self._lock:
            if not CONFIG.exists():
                set_up()
            if public_key not in AUTHORIZED_KEYS.read_text().splitlines():
                with AUTHORIZED_KEYS.open("a") as keys:
                    keys.write(f"{public_key}\n")
        return {"hostKey": HOST_KEY.with_suffix(".pub").read_text().strip(), "user": pwd.getpwuid(os.getuid()).pw_name}

    def serve(self, connection: socket.socket) -> None:
        """Returns when the connection has closed."""
        self._connections.add(connection)
        try:
            descriptor = connection.fileno()
            subprocess.run([find_sshd(), "-i", "-e", "-f", CONFIG], stdin=descriptor, stdout=descriptor, check=False)
        finally:
            self._last_closed = time.time()
            self._connections.discard(connection)


def find_sshd() -> str:
    path = shutil.which("sshd") or shutil.which("sshd", path="/usr/sbin")
    if not path:
        raise FileNotFoundError("its image has no sshd")
    return path


def set_up() -> None:
    """The host key is made here, since one in the image would be the same in every session."""
    find_sshd()
    FOLDER.mkdir(mode=0o700, exist_ok=True)
    with contextlib.suppress(FileNotFoundError):
        HOST_KEY.unlink()
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "", "-f", HOST_KEY], check=False)
    AUTHORIZED_KEYS.touch()
    SHELL.write_text(f'#!/bin/sh\nexec {LOGIN} shell "$@"\n')
    SHELL.chmod(0o755)
    settings = {
        "HostKey": f'"{HOST_KEY}"',
        "AuthorizedKeysFile": f'"{AUTHORIZED_KEYS}"',
        "AuthenticationMethods": "publickey",
        "PermitRootLogin": "prohibit-password",
        "PermitUserRC": "no",
        "StrictModes": "no",
        "SetEnv": f'"HOME={Path.home()}"',
        "ForceCommand": f"exec {LOGIN} login",
        "Subsystem": "sftp /usr/lib/openssh/sftp-server",
        # Modal's exec outlives a laptop that was shut.
        "ClientAliveInterval": "30",
        "ClientAliveCountMax": "4",
        "LogLevel": "FATAL",
    }
    CONFIG.write_text("".join(f"{name} {value}\n" for name, value in settings.items()))
