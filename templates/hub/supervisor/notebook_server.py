"""Runs JupyterLab with a token that is made here, and tells whether anyone is working in it."""

import http.client
import json
import secrets
import subprocess
import sys
import threading
import time
from pathlib import Path
from typing import IO

from connect import OWN_FOLDER

TIMEOUT_SECONDS = 5
START_SECONDS = 180
# Only the browser holds a notebook's unsaved edits, so it must save them often.
AUTOSAVE_SECONDS = 10
USER_SETTINGS = {
    "docmanager-extension/plugin": {"autosaveInterval": AUTOSAVE_SECONDS},
    "apputils-extension/notification": {"fetchNews": "false"},
}


class NotebookServer:
    def __init__(self, listen: str, workspace: Path) -> None:
        self.token = secrets.token_hex(24)
        self.pid: int | None = None
        self._host, self._port = listen.rsplit(":", 1)
        self._workspace = workspace
        self._last_traces: object = None
        self._start_deadline = time.monotonic() + START_SECONDS

    def start(self, environment: dict[str, str]) -> subprocess.Popen[bytes]:
        # In a file, the token stays out of the variables that notebooks print.
        token_file = OWN_FOLDER / "token"
        token_file.touch(mode=0o600)
        token_file.write_text(self.token)
        process = subprocess.Popen(
            [
                *(str(Path(sys.executable).with_name("jupyter-lab")), f"--config={OWN_FOLDER / 'notebook_config.py'}"),
                *(f"--ip={self._host}", f"--port={self._port}", f"--ServerApp.root_dir={self._workspace}"),
            ],
            cwd=self._workspace,
            env={**environment, "JUPYTER_TOKEN_FILE": str(token_file), "JUPYTERLAB_SETTINGS_DIR": write_settings()},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        self.pid = process.pid
        threading.Thread(target=self._copy_log, args=(process.stdout,), daemon=True).start()
        return process

    def is_active(self) -> bool:
        """Whether a kernel is busy, or since the last call one has run or a file was saved. An open tab is neither."""
        kernels = self._kernels()
        if kernels is None:
            # The idle time begins once Jupyter can be used.
            return self._last_traces is None and time.monotonic() < self._start_deadline
        saved = OWN_FOLDER / "last-save"
        traces = [saved.exists() and saved.stat().st_mtime_ns, [kernel.get("last_activity") for kernel in kernels]]
        changed, self._last_traces = traces != self._last_traces, traces
        return changed or any(kernel.get("execution_state") == "busy" for kernel in kernels)

    def await_autosave(self) -> None:
        """Gives a tab that has a notebook open the time to save it once more."""
        if any(kernel.get("connections") for kernel in self._kernels() or []):
            time.sleep(AUTOSAVE_SECONDS + 2)

    def _kernels(self) -> list[dict[str, object]] | None:
        host = "127.0.0.1" if self._host == "0.0.0.0" else self._host
        connection = http.client.HTTPConnection(host, int(self._port), timeout=TIMEOUT_SECONDS)
        try:
            connection.request("GET", "/api/kernels", headers={"Authorization": f"token {self.token}"})
            response = connection.getresponse()
            return json.load(response) if response.status == http.HTTPStatus.OK else None
        except (OSError, ValueError, http.client.HTTPException):
            return None
        finally:
            connection.close()

    def _copy_log(self, log: IO[bytes]) -> None:
        for line in log:
            print(line.decode(errors="replace").replace(self.token, "***"), end="", file=sys.stderr, flush=True)


def write_settings() -> str:
    folder = OWN_FOLDER / "settings"
    for plugin, values in USER_SETTINGS.items():
        path = folder / "@jupyterlab" / f"{plugin}.jupyterlab-settings"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(values))
    return str(folder)
