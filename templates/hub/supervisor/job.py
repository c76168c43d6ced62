"""One command of the user's, with all that it starts."""

import contextlib
import os
import secrets
import subprocess
from pathlib import Path

import processes
import psutil

# As a shell reports them.
NOT_FOUND_EXIT_CODE = 127
NOT_STARTED_EXIT_CODE = 126


class NotStartedError(Exception):
    def __init__(self, program: str, cause: OSError) -> None:
        missing = isinstance(cause, FileNotFoundError)
        advice = ". Is its package among the project's dependencies?" if missing and "/" not in program else ""
        super().__init__(f"m-gpux: cannot run {program}: {cause.strerror}{advice}")
        self.exit_code = NOT_FOUND_EXIT_CODE if missing else NOT_STARTED_EXIT_CODE


class Job:
    def __init__(self, command: list[str], workspace: Path, environment: dict[str, str], output: int | None) -> None:
        """`output` is what `subprocess.Popen` takes for stdout and stderr."""
        self._mark = secrets.token_hex(8)
        # As in a shell at the top of the project, a script in a subfolder can import the project's packages.
        path = os.pathsep.join([environment["PYTHONPATH"], str(workspace)])
        try:
            # In a session of its own, it hears only our signals, and not Modal's as well.
            self.process = subprocess.Popen(
                command,
                cwd=workspace,
                env={**environment, "PYTHONPATH": path, "MGPUX_JOB": self._mark},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        except OSError as error:
            raise NotStartedError(command[0], error) from error

    def wait(self) -> int:
        """The exit code of the command itself. What it has put in the background may go on."""
        return processes.exit_code(self.process.wait())

    def members(self) -> list[psutil.Process]:
        """Its live processes. One that has left the session, as with setsid or tmux, still has our variable."""
        found = []
        for process in processes.descendants():
            with contextlib.suppress(psutil.Error, OSError):
                if os.getsid(process.pid) == self.process.pid or process.environ().get("MGPUX_JOB") == self._mark:
                    found.append(process)
        return found
