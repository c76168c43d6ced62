"""What runs in a session, whether any of it is active, and why it ended."""

import contextlib
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import gpu
import processes
import psutil
import saving
from editors import Keeper
from job import Job, NotStartedError
from meter import Meter
from notebook_server import NotebookServer
from pages import Pages
from saves import last_save
from ssh_server import SshServer
from usage import Sample

# Modal kills a container 30 seconds after its notice of a preemption, and the report has to be written by then.
SAVE_SECONDS = 25
KILL_SECONDS = 27
QUIT_SECONDS = 15
BACKGROUND_POLL_SECONDS = 0.2
BACKGROUND_NOTICE_SECONDS = 2


class Session:
    def __init__(self, workspace: Path) -> None:
        self.workspace = workspace
        path = os.pathsep.join(filter(None, [str(saving.HOOKS), os.environ.get("PYTHONPATH")]))
        self.environment = {**os.environ, "PYTHONUNBUFFERED": "1", "PYTHONPATH": path}
        self.server: NotebookServer | None = None
        self.script: Job | None = None
        self.jobs: list[Job] = []
        self.shells: set[int] = set()
        self.claimed = False
        self.last_active = time.monotonic()
        self.prepared = threading.Event()
        self.ended = threading.Event()
        self.reason = ""
        self.exit_code = 0
        self.ssh = SshServer()
        self.editors = Keeper(workspace, self.ended)
        self.pages = Pages(on_visit=self.touch)
        self._ending = threading.Lock()
        self._meter = Meter()

    def start_server(self, server: NotebookServer) -> None:
        self.server = server
        self._end_with(server.start(self.environment))

    def begin(self, install: str | None, command: list[str]) -> None:
        """Installs the project, and then starts the command if there is one. The limits are watched meanwhile."""

        def work() -> None:
            if install and self.start_job(["sh", "-c", install], sys.stderr.fileno()).wait() != 0:
                print("m-gpux: cannot install the project itself, and goes on without it", file=sys.stderr, flush=True)
            if command and not self.ended.is_set():
                self.start_script(command)
            self.prepared.set()

        threading.Thread(target=work, daemon=True).start()

    def start_script(self, command: list[str]) -> None:
        try:
            self.script = self.start_job(command)
        except NotStartedError as error:
            print(error, file=sys.stderr)
            self.end("finished", error.exit_code)
        else:
            threading.Thread(target=self._end_after, args=(self.script,), daemon=True).start()

    def start_job(self, command: list[str], output: int | None = None) -> Job:
        job = Job(command, self.workspace, self.environment, output)
        self.jobs.append(job)
        return job

    def touch(self) -> None:
        self.last_active = time.monotonic()

    def has_idled_for(self, seconds: float) -> bool:
        """A save over SSH is found only by a search, so that is made once nothing else has kept the session awake."""
        if time.monotonic() - self.last_active < seconds:
            return False
        since, until = time.time() - seconds, self.ssh.connected_until + 1
        if until > since and (saved_at := last_save(self.workspace, since, until)):
            self.last_active = max(self.last_active, time.monotonic() - (time.time() - saved_at))
        return time.monotonic() - self.last_active >= seconds

    def observe(self) -> Sample:
        """Takes one look at everything, and restarts the idle clock if any of it is at work."""
        running = [job.process.pid for job in self.jobs if job.process.returncode is None]
        # A program that serves a page waits for visitors, so it counts only while it works.
        waiting = {process.pid for process in self.pages.servers()}
        if {*running, *(script.pid for script in processes.scripts())} - waiting:
            self.touch()
        server_pid = self.server.pid if self.server else None
        processes.reap_orphans(awaited={server_pid, *running, *self.shells})
        # An open tab keeps the server itself a little busy.
        load = self._meter.read(server_pid)
        gpus = gpu.read_gpus()
        server_active = self.server is not None and self.server.is_active()
        gpu_works = any(each.is_working for each in gpus)
        if server_active or gpu_works or load.is_busy:
            self.touch()
        return Sample(gpus, load.logical_cores, load.memory_gib)

    def is_in_use(self) -> bool:
        """Whether a shell is open, or a program that one has left behind."""
        return bool(self.shells or processes.descendants())

    def end(self, reason: str, exit_code: int) -> None:
        """The first reason given stands."""
        if reason == "idle" and self.script and self.script.process.returncode is not None:
            # The script has ended, and what it left behind only waits.
            reason, exit_code = "finished", self.script.wait()
        with self._ending:
            if not self.ended.is_set():
                self.reason, self.exit_code = reason, exit_code
                self.ended.set()

    def end_soon(self, reason: str, exit_code: int) -> None:
        """For signal handlers, which may have interrupted the holder of a lock."""
        threading.Thread(target=self.end, args=(reason, exit_code), daemon=True).start()

    def wind_down(self) -> None:
        started = time.monotonic()
        savers = saving.ask_to_save([*processes.scripts(), *(each for job in self.jobs for each in job.members())])
        if self.server and self.reason != "idle":
            self.server.await_autosave()
        processes.wait_for(savers, started + SAVE_SECONDS)
        self.editors.finish(started + SAVE_SECONDS - time.monotonic())
        processes.stop_all(self.shells, min(time.monotonic() + QUIT_SECONDS, started + KILL_SECONDS))

    def _end_after(self, script: Job) -> None:
        exit_code = script.wait()
        notice_at: float | None = time.monotonic() + BACKGROUND_NOTICE_SECONDS
        # One look can miss a process that is replaced by its child at that moment.
        while (left := script.members() or script.members()) and not self.ended.wait(BACKGROUND_POLL_SECONDS):
            if notice_at and time.monotonic() > notice_at:
                with contextlib.suppress(psutil.Error):
                    names = ", ".join(sorted({process.name() for process in left}))
                    print(f"m-gpux: waiting for what the command left in the background: {names}", file=sys.stderr)
                    notice_at = None
        self.end("finished", exit_code)

    def _end_with(self, process: subprocess.Popen[bytes]) -> None:
        def wait() -> None:
            self.end("finished", processes.exit_code(process.wait()))

        threading.Thread(target=wait, daemon=True).start()
