"""Fetches the files that mgpux_weights.json lists into Hugging Face's cache, and then points vLLM at just those.

As a program it runs in a CPU container that has only the standard library.
"""

import hashlib
import http.client
import json
import os
import sys
import time
import urllib.error
import urllib.parse
import urllib.request
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

LIST = Path(__file__).parent / "mgpux_weights.json"
CACHE = Path.home() / ".cache" / "huggingface" / "hub"
PARALLEL_FILES = 8
CHUNK_BYTES = 2**20
SILENCE_SECONDS = 60
REPORT_SECONDS = 2
# The pauses before each further try. A try that brought more bytes starts the count again.
PAUSES = (1, 2, 5, 15, 30)

Json = dict[str, Any]


class FetchError(Exception):
    """A cause and then what to do, as two sentences. m-gpux shows them."""


def folder_of(snapshot: Json) -> str:
    return f"models--{snapshot['repo'].replace('/', '--')}"


class File:
    def __init__(self, snapshot: Json, file: Json) -> None:
        self.name = f"{file['path']} of {snapshot['repo']}"
        self.address = f"{snapshot['repo']}/resolve/{snapshot['commit']}/{urllib.parse.quote(file['path'])}"
        self.size: int = file.get("size", 0)
        self.hash: str | None = file.get("blob")
        self.path: Path = CACHE / folder_of(snapshot) / "snapshots" / snapshot["commit"] / file["path"]
        blob = self.hash or hashlib.sha256(self.address.encode()).hexdigest()
        self.blob = CACHE / folder_of(snapshot) / "blobs" / blob
        self.part = self.blob.with_name(f"{blob}.incomplete")
        self.arrived = 0

    def fetch(self) -> None:
        self.blob.parent.mkdir(parents=True, exist_ok=True)
        failures = 0
        while not self.blob.exists():
            before = self.arrived = self.part.stat().st_size if self.part.exists() else 0
            try:
                self.download()
            except (OSError, http.client.HTTPException) as error:
                if isinstance(error, urllib.error.HTTPError):
                    self.check_status(error.code)
                failures = 0 if self.arrived > before else failures
                if failures == len(PAUSES):
                    raise FetchError(f"{self.name}: {error}. Deploy again, which goes on from here.") from error
                time.sleep(PAUSES[failures])
                failures += 1
                continue
            if self.is_intact():
                self.part.replace(self.blob)
            elif before:
                self.part.unlink()
            else:
                self.part.unlink()
                raise FetchError(f"{self.name}: its content does not match its hash. Try again, or another revision.")
        self.arrived = self.size

    def download(self) -> None:
        """Adds the rest of the file to what has arrived."""
        endpoint = os.environ.get("HF_ENDPOINT", "https://huggingface.co")
        request = urllib.request.Request(f"{endpoint}/{self.address}", headers={"User-Agent": "m-gpux-fetch"})
        if self.arrived:
            request.add_header("Range", f"bytes={self.arrived}-")
        if token := os.environ.get("HF_TOKEN"):
            request.add_header("Authorization", f"Bearer {token}")
        try:
            reply = urllib.request.build_opener(Redirects).open(request, timeout=SILENCE_SECONDS)
        except urllib.error.HTTPError as error:
            if error.code == http.HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE and self.arrived:
                return
            raise
        resumed = reply.status == http.HTTPStatus.PARTIAL_CONTENT
        position = self.arrived if resumed else 0
        with reply, self.part.open("ab" if resumed else "wb") as part:
            while chunk := reply.read1(CHUNK_BYTES):
                position += part.write(chunk)
                self.arrived = max(self.arrived, position)
            if reply.length:
                raise ConnectionError("the connection ended early")

    def check_status(self, status: int) -> None:
        if status in (401, 403):
            fix = "Accept the model's terms on Hugging Face, and set HF_TOKEN to a token of that account."
            raise FetchError(f"{self.name}: Hugging Face refuses access. {fix}")
        if status < 500 and status not in (408, 429):
            raise FetchError(f"{self.name}: Hugging Face answers {status}. Check the repository, or use another.")

    def is_intact(self) -> bool:
        """The Hub names a large file by its SHA-256, and a small one as Git does."""
        if not self.hash:
            return True
        prefix = b"blob %d\0" % self.part.stat().st_size
        digest = hashlib.sha256() if len(self.hash) == 64 else hashlib.sha1(prefix)
        with self.part.open("rb") as part:
            return hashlib.file_digest(part, lambda: digest).hexdigest() == self.hash

    def link(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.unlink(missing_ok=True)
        self.path.symlink_to(os.path.relpath(self.blob, self.path.parent))


class Redirects(urllib.request.HTTPRedirectHandler):
    """The Hub sends large files from other hosts, which must not get the token."""

    def redirect_request(self, req: urllib.request.Request, *rest: Any) -> urllib.request.Request | None:
        request = super().redirect_request(req, *rest)
        if request and (request.type, request.host) != (req.type, req.host):
            request.remove_header("Authorization")
        return request


def missing_files(downloads: Json) -> list[File]:
    files = [File(snapshot, file) for snapshot in downloads["snapshots"] for file in snapshot["files"]]
    return [file for file in files if not file.path.exists()]


def fetch_all(files: list[File]) -> None:
    # Files with the same content share a blob.
    distinct = {file.blob: file for file in files}.values()
    pool = ThreadPoolExecutor(PARALLEL_FILES)
    pending = {pool.submit(file.fetch) for file in distinct}
    while pending:
        done, pending = wait(pending, REPORT_SECONDS, FIRST_EXCEPTION)
        for future in done:
            future.result()
        print(f"Fetched {sum(f.arrived for f in distinct)} of {sum(f.size for f in distinct)} bytes", flush=True)
    for file in files:
        file.link()


def offline_variables() -> dict[str, str]:
    """What keeps vLLM from the Hub. There is none unless every file is there, since it could then not fetch the rest."""
    downloads = json.loads(LIST.read_bytes()) if LIST.exists() else {}
    if not downloads.get("offline"):
        return {}
    if missing_files(downloads):
        print("[m-gpux] The weights are not all on the Volume, so vLLM downloads them on the GPU's time.", flush=True)
        return {}
    # Another deployment may move the shared cache's branches. In this view of it, each leads to our commit.
    view = Path.home() / "pinned-hub"
    for snapshot in downloads["snapshots"]:
        folder = view / folder_of(snapshot)
        ref = folder / "refs" / snapshot["ref"]
        ref.parent.mkdir(parents=True, exist_ok=True)
        ref.write_text(snapshot["commit"], encoding="utf-8")
        (folder / "snapshots").unlink(missing_ok=True)
        (folder / "snapshots").symlink_to(CACHE / folder_of(snapshot) / "snapshots")
    return {"HF_HUB_OFFLINE": "1", "HF_HUB_CACHE": str(view)}


if __name__ == "__main__":
    try:
        fetch_all(missing_files(json.loads(LIST.read_bytes())))
    except (FetchError, OSError) as error:
        print(f"Cannot fetch {error if isinstance(error, FetchError) else f'the weights: {error}'}", file=sys.stderr)
        sys.stderr.flush()
        # The other files' threads would otherwise be waited for, and paid for.
        os._exit(1)
