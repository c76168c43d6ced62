"""The server that VS Code or Cursor installs here: tells its processes from the user's, and keeps it between sessions.

It runs from the sandbox's own disk, since it needs hard links, sockets and locks, which a volume lacks. What is kept on
the workspace's volume is one archive of it.
"""

import fnmatch
import json
import re
import shutil
import sys
import tarfile
import threading
from pathlib import Path

FOLDERS = (".vscode-server", ".cursor-server")
EDITORS_OWN = re.compile(r"/\.(vscode|vscodium|cursor|windsurf)-server(-insiders)?/")
# A change to what these match is worth a new archive.
INSTALLED = ("bin/*", "bin/*/*", "cli/servers/*", "extensions/*", "data/Machine/settings.json")
# These describe processes that the next session will not have.
PASSING = ("logs", "*.log", "*.pid", "pid.txt", "*.token", "*.lock", "vscode-remote-lock*", "*.staging")
# Only the laptop holds an unsaved edit, so typing reaches the session as a save.
SETTINGS = {"files.autoSave": "afterDelay", "files.autoSaveDelay": 5000}
LOOK_SECONDS = 30


def belongs_to_editor(path: str) -> bool:
    return EDITORS_OWN.search(path) is not None


class Keeper:
    def __init__(self, workspace: Path, ended: threading.Event) -> None:
        self._store = workspace / ".m-gpux" / "editors"
        self._ended = ended
        self._kept: dict[str, object] = {}
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._keep, daemon=True)

    def restore(self, name: str) -> None:
        """Puts back the folder of that name, unless the editor has made it already, and keeps it from now on."""
        folder = Path.home() / FOLDERS[FOLDERS.index(name)]
        with self._lock:
            if name in self._kept:
                return
            is_fresh = not folder.exists()
            if is_fresh:
                unpack(self._store / f"{name}.tar", folder)
            settings = folder / "data" / "Machine" / "settings.json"
            if not settings.exists():
                settings.parent.mkdir(parents=True, exist_ok=True)
                settings.write_text(json.dumps(SETTINGS, indent=2))
            self._kept[name] = installed(folder) if is_fresh else None
            if self._thread.ident is None:
                self._thread.start()

    def finish(self, seconds: float) -> None:
        """Waits for the last archive, once the session has ended."""
        if self._thread.is_alive():
            self._thread.join(seconds)

    def _keep(self) -> None:
        seen: dict[str, object] = {}
        is_last = False
        while not is_last:
            is_last = self._ended.wait(LOOK_SECONDS)
            for name, kept in list(self._kept.items()):
                try:
                    now = installed(Path.home() / name)
                    # While it differs from the last look, something is still being installed.
                    if now != kept and (is_last or now == seen.get(name)):
                        pack(Path.home() / name, self._store / f"{name}.tar")
                        self._kept[name] = now
                    seen[name] = now
                except (OSError, tarfile.TarError) as error:
                    print(f"m-gpux: cannot keep {name} for the next session: {error}", file=sys.stderr, flush=True)


def installed(folder: Path) -> dict[Path, float]:
    paths = [path for pattern in INSTALLED for path in folder.glob(pattern) if not is_passing(path.name)]
    return {path: path.stat().st_mtime if path.is_file() else 0 for path in paths}


def is_passing(name: str) -> bool:
    return any(fnmatch.fnmatch(name, pattern) for pattern in PASSING)


def pack(folder: Path, path: Path) -> None:
    def lasting(member: tarfile.TarInfo) -> tarfile.TarInfo | None:
        # Deeper down, such a name is a part of some program.
        parts = Path(member.name).parts
        depth = 4 if parts[:1] == ("cli",) else 1 if parts[:1] == ("extensions",) else 3
        return None if any(map(is_passing, parts[:depth])) else member

    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".tmp")
    with tarfile.open(draft, "w") as archive:
        archive.add(folder, ".", filter=lasting)
    draft.replace(path)


def unpack(path: Path, folder: Path) -> None:
    """A damaged archive costs only a download. Half a server would keep the editor from starting."""
    try:
        with tarfile.open(path) as archive:
            archive.extractall(folder)
    except FileNotFoundError:
        pass
    except (OSError, tarfile.TarError) as error:
        print(f"m-gpux: cannot restore {folder.name}: {error}", file=sys.stderr, flush=True)
        shutil.rmtree(folder, ignore_errors=True)
