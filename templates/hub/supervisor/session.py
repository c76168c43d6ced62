"""What runs in a session, whether any of it is active, and why it ended."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import gpu
import processes
from meter import Meter
from notebook_server import NotebookServer
from usage import Sample

NOT_STARTED_EXIT_CODE = 126


class Session:
    def __init__(self, workspace: Path) -> None:
        self.workspace = workspace
        self.environment = {**os.environ, "PYTHONUNBUFFERED": "1"}
        self.server: NotebookServer | None = None
        self.script: subprocess.Popen[bytes] | None = None
        self.shells: set[int] = set()
        self.claimed = False
        self.last_active = time.monotonic()
        self.ended = threading.Event()
        self.reason = ""
        self.exit_code = 0
        self._ending = threading.Lock()
        self._meter = Meter()

    def start_server(self, server: NotebookServer) -> None:
        self.server = server
        self._end_with(server.start(self.environment))

    def start_script(self, command: list[str]) -> None:
        # As in a shell at the top of the project, a script in a subfolder can import the project's packages.
        path = os.pathsep.join(filter(None, [str(self.workspace), os.environ.get("PYTHONPATH")]))
        try:
            self.script = subprocess.Popen(
                command, cwd=self.workspace, env={**self.environment, "PYTHONPATH": path}, stdin=subprocess.DEVNULL
            )
        except OSError as error:
            print(f"m-gpux: cannot run {command[0]}: {error.strerror}", file=sys.stderr)
            self.end("finished", NOT_STARTED_EXIT_CODE)
        else:
            self._end_with(self.script)

    def touch(self) -> None:
        self.last_active = time.monotonic()

    def observe(self) -> Sample:
        """Takes one look at everything, and restarts the idle clock if any of it is at work."""
        if self.script:
            self.touch()
        server_pid = self.server.pid if self.server else None
        processes.reap_orphans(awaited={server_pid, self.script.pid if self.script else None, *self.shells})
        # An open tab keeps the server itself a little busy.
        load = self._meter.read(unwatched=server_pid)
        gpus = gpu.read_gpus()
        server_active = self.server is not None and self.server.is_active()
        gpu_works = any(each.is_working for each in gpus)
        if server_active or gpu_works or load.is_busy or processes.scripts():
            self.touch()
        return Sample(gpus, load.logical_cores, load.memory_gib)

    def is_in_use(self) -> bool:
        """Whether a shell is open, or a program that one has left behind."""
        return bool(self.shells or processes.descendants())

    def end(self, reason: str, exit_code: int) -> None:
        """The first reason given stands."""
        with self._ending:
            if not self.ended.is_set():
                self.reason, self.exit_code = reason, exit_code
                self.ended.set()

    def end_soon(self, reason: str, exit_code: int) -> None:
        """For signal handlers, which may have interrupted the holder of a lock."""
        threading.Thread(target=self.end, args=(reason, exit_code), daemon=True).start()

    def wind_down(self) -> None:
        if not self.script:
            processes.interrupt(processes.scripts())
        elif self.script.returncode is None:
            processes.interrupt(processes.descendants())
        if self.server and self.reason != "idle":
            self.server.await_autosave()
        processes.stop_all(self.shells)

    def _end_with(self, process: subprocess.Popen[bytes]) -> None:
        def wait() -> None:
            self.end("finished", processes.exit_code(process.wait()))

        threading.Thread(target=wait, daemon=True).start()
