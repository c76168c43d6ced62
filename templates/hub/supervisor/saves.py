"""Finds out when a file of the workspace was last saved. A volume has no cheap way to tell, so it is searched."""

import contextlib
import os
import time
from collections import deque
from pathlib import Path

import processes
import psutil

# The time and cost limits are not looked at meanwhile.
SEARCH_SECONDS = 5
NEVER_EDITED = {"__pycache__", "node_modules", "wandb"}
LOG_ENDINGS = (".log", ".out", ".err")


def last_save(workspace: Path, after: float, until: float) -> float | None:
    """The latest one between two times, in seconds since the epoch. What programs write by themselves is left out."""
    deadline = time.monotonic() + SEARCH_SECONDS
    held_open = open_files()
    latest = after
    # The top comes first, since code tends to lie above the data.
    folders = deque([os.path.realpath(workspace)])
    while folders and time.monotonic() < deadline:
        with contextlib.suppress(OSError), os.scandir(folders.popleft()) as entries:
            for entry in entries:
                if time.monotonic() > deadline:
                    break
                if entry.is_dir(follow_symlinks=False):
                    if not entry.name.startswith(".") and entry.name not in NEVER_EDITED:
                        folders.append(entry.path)
                elif not entry.name.endswith(LOG_ENDINGS) and entry.path not in held_open:
                    with contextlib.suppress(OSError):
                        info = entry.stat(follow_symlinks=False)
                        # rsync gives a file its old time of change back.
                        latest = max([latest, *(at for at in (info.st_mtime, info.st_ctime) if at <= until)])
    return latest if latest > after else None


def open_files() -> set[str]:
    paths: set[str] = set()
    for process in processes.descendants():
        with contextlib.suppress(psutil.Error, OSError):
            paths.update(file.path for file in process.open_files())
    return paths
