"""Does to the workspace what Modal's calls on a volume cannot, and lets `hub exec` reach it.

Each request is answered by any number of messages and then {"done"}, or by an {"error"} that ends the connection:
  {"list"}                        {"rows"}, each of path, type, size, time and whether it is executable
  {"read": PATH}                  {"found"} and then {"data": BASE64}, unless there is no such file
  {"hash": PATHS}                 {"path", "sha256"} for each that exists
  {"tidy"}                        as `tidy` takes it
  {"record"}                      {"text", "path"}: how its packages were chosen, and where an update records that
  {}                              tells that the writes before it have worked
These two get no answer:
  {"write": PATH, "mode", "size"} is followed by {"data": BASE64} up to that size
  {"leave"}                       is followed by a new request, as control.py describes
"""

import base64
import contextlib
import hashlib
import itertools
import json
import os
import secrets
import shutil
import stat
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

Message = dict[str, Any]
Row = tuple[str, str, int, int, bool]
OWN_FOLDER = ".m-gpux"
RECORD = Path(__file__).with_name("environment.json")
TYPES = {stat.S_IFREG: "file", stat.S_IFDIR: "directory", stat.S_IFLNK: "symlink"}
CHUNK_BYTES = 256 * 1024
ROWS_PER_MESSAGE = 1000


def tidy(workspace: Path, work: Message) -> None:
    """Moves the files of "setAside" under "aside", and makes the "folders". It destroys nothing but Python's caches."""
    for name in work["setAside"]:
        path, target = workspace / name, workspace / work["aside"] / name
        if not path.is_file():
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        path.rename(target)
        # A folder that is left empty could still be imported.
        for folder in path.parents:
            if folder == workspace or not set(os.listdir(folder)) <= {"__pycache__"}:
                break
            shutil.rmtree(folder)
    for name in work["folders"]:
        with contextlib.suppress(FileExistsError, NotADirectoryError):
            (workspace / name).mkdir(parents=True)


def tidy_as_told(workspace: Path, instructions: Path) -> None:
    """A launch leaves instructions only if there is something to do."""
    if instructions.exists():
        tidy(workspace, json.loads(instructions.read_bytes()))
        instructions.unlink()


def record_executables(workspace: Path, seconds: float) -> None:
    """A volume's listing has no modes, so a pull reads them from here. The search ends after `seconds`."""
    deadline = time.monotonic() + seconds
    found = [row[0] for row in itertools.takewhile(lambda _: time.monotonic() < deadline, walk(workspace)) if row[4]]
    record = workspace / OWN_FOLDER / "executables.json"
    with contextlib.suppress(OSError):
        if found or record.exists():
            record.parent.mkdir(exist_ok=True)
            record.write_text(json.dumps(found))


def walk(workspace: Path) -> Iterator[Row]:
    """Shallow folders first. What is removed meanwhile is passed over."""
    prefixes = [""]
    for prefix in prefixes:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(workspace / prefix) as entries:
            for entry in entries:
                try:
                    info = entry.stat(follow_symlinks=False)
                except FileNotFoundError:
                    continue
                kind = TYPES.get(stat.S_IFMT(info.st_mode), "other")
                executable = kind == "file" and bool(info.st_mode & stat.S_IXUSR)
                yield prefix + entry.name, kind, info.st_size, int(info.st_mtime), executable
                if kind == "directory" and entry.name not in (OWN_FOLDER, ".git"):
                    prefixes.append(f"{prefix}{entry.name}/")


def serve_files(
    workspace: Path, messages: Iterator[Message], answer: Callable[[Message], None], on_activity: Callable[[], None]
) -> bool:
    """Returns whether a new request follows."""

    def receive() -> Iterator[Message]:
        for message in messages:
            on_activity()
            yield message

    def send(message: Message) -> None:
        on_activity()
        answer(message)

    inbox = receive()
    try:
        for request in inbox:
            if "leave" in request:
                return True
            if "write" in request:
                write(workspace / request["write"], request, inbox)
                continue
            if "list" in request:
                rows = walk(workspace)
                while batch := list(itertools.islice(rows, ROWS_PER_MESSAGE)):
                    send({"rows": batch})
            elif "read" in request:
                read(workspace / request["read"], send)
            elif "hash" in request:
                send_hashes(workspace, request["hash"], send)
            elif "tidy" in request:
                tidy(workspace, request["tidy"])
            elif "record" in request:
                text = RECORD.read_text() if RECORD.exists() else os.environ.get("MGPUX_ENVIRONMENT", "")
                send({"text": text, "path": str(RECORD)})
            send({"done": True})
    except OSError as error:
        with contextlib.suppress(OSError):
            send({"error": str(error)})
    return False


def read(path: Path, send: Callable[[Message], None]) -> None:
    with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        send({"found": True})
        for data in chunks_of(file):
            send({"data": base64.b64encode(data).decode()})


def send_hashes(workspace: Path, names: list[str], send: Callable[[Message], None]) -> None:
    for name in names:
        with contextlib.suppress(FileNotFoundError), (workspace / name).open("rb") as file:
            digest = hashlib.sha256()
            for data in chunks_of(file):
                digest.update(data)
            send({"path": name, "sha256": digest.hexdigest()})


def chunks_of(file: BinaryIO) -> Iterator[bytes]:
    """Only as far as the file reaches at the start, since a log may grow for ever."""
    left = os.fstat(file.fileno()).st_size
    while data := file.read(min(left, CHUNK_BYTES)):
        left -= len(data)
        yield data


def write(path: Path, request: Message, inbox: Iterator[Message]) -> None:
    """The file appears whole or not at all."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".m-gpux-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("wb") as file:
            while file.tell() < request["size"]:
                if not (data := next(inbox, {}).get("data")):
                    raise ConnectionAbortedError(f"{path.name} did not arrive whole")
                file.write(base64.b64decode(data))
        draft.chmod(request["mode"])
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
