"""A session on a Modal GPU that stops itself, as exported by m-gpux.

Start it from the project's folder with `modal run path/to/modal_runner.py`. It uploads the files that files.json
lists, and ends with that command at the latest. `m-gpux hub pull` or `modal volume get` brings files back.
"""

import json
import os
import sys
import threading
import time
import urllib.request
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import modal

APP_NAME: str = ...
MODE: str = ...
GPU: str | None = ...
CPU: float = ...
MEMORY_MIB: int = ...
SECRETS: list[str] = ...
VARIABLES: dict[str, str | None] = ...
VOLUMES: dict[str, str] = ...
READ_ONLY: list[str] = ...
PORTS: list[int] = ...

# The supervisor enforces the limits, given in seconds and dollars. Modal's timeout is the backstop.
COMMAND: list[str] = ...
TIMEOUT_SECONDS: int = ...

# m-gpux finds and prices the session by these, so keep them in step with the settings above.
TAGS: dict[str, str] = ...

BUILDER_VERSION: str = ...
BASE_IMAGE: str = ...
LAYERS: list[list[str]] = ...
WORKSPACE: str = ...
SUPERVISOR: str = ...

HERE = Path(__file__).parent

# An older builder, which a workspace may have as its default, would make another image.
os.environ.setdefault("MODAL_IMAGE_BUILDER_VERSION", BUILDER_VERSION)

image = modal.Image.from_registry(BASE_IMAGE)
for commands in LAYERS:
    image = image.dockerfile_commands(commands, context_dir=HERE)

app = modal.App(APP_NAME, tags=TAGS)


def upload(volume: modal.Volume) -> None:
    """Sends new and changed files, but never over a remote file that this script did not put there as it is."""

    def remote_times() -> dict[str, int]:
        return {entry.path.lstrip("/"): entry.mtime for entry in volume.listdir("/", recursive=True)}

    record = HERE / "uploaded.json"
    uploaded = json.loads(record.read_text()) if record.exists() else {}
    remote = remote_times()
    sent = {}
    with volume.batch_upload(force=True) as batch:
        for name in json.loads((HERE / "files.json").read_text(encoding="utf-8")):
            if not Path(name).is_file():
                print(f"Not in this folder: {name}", file=sys.stderr)
                continue
            modified = Path(name).stat().st_mtime
            local_then, remote_then = uploaded.get(name, (None, None))
            if name not in remote or (modified != local_then and remote[name] == remote_then):
                batch.put_file(name, f"/{name}")
                sent[name] = modified
            elif modified != local_then and (local_then or modified > remote[name]):
                print(f"Not replacing the volume's own {name}", file=sys.stderr)
    remote = remote_times()
    record.write_text(json.dumps(uploaded | {name: (modified, remote[name]) for name, modified in sent.items()}))
    # A volume keeps times to the second, and what the session writes must have a later one.
    time.sleep(1)


def invite(sandbox: modal.Sandbox) -> None:
    """Says how to reach the session, once it answers."""
    channel = sandbox.exec("python", f"{SUPERVISOR}/connect.py")
    channel.stdin.write('{"op": "claim"}\n')
    channel.stdin.drain()
    token = json.loads(channel.stdout.read())["token"]
    if MODE == "shell":
        print(f"In another terminal, run: m-gpux hub open {APP_NAME}", flush=True)
        return
    origin = sandbox.tunnels()[PORTS[0]].url
    while sandbox.poll() is None:
        try:
            urllib.request.urlopen(f"{origin}/api", timeout=10).close()
        except OSError:
            time.sleep(1)
        else:
            print(f"{origin}/{'lab' if MODE == 'jupyter' else 'terminals/1'}?token={token}", flush=True)
            return


def copy(source: Iterable[str], target: TextIO) -> None:
    for text in source:
        print(text, end="", file=target, flush=True)


@app.local_entrypoint()
def main() -> None:
    volumes = {
        path: modal.Volume.from_name(name, create_if_missing=path not in READ_ONLY) for path, name in VOLUMES.items()
    }
    upload(volumes[WORKSPACE])
    sandbox = modal.Sandbox.create(
        *COMMAND,
        app=app,
        image=image,
        workdir=WORKSPACE,
        gpu=GPU,
        cpu=CPU,
        memory=MEMORY_MIB,
        volumes={path: volume.with_mount_options(read_only=path in READ_ONLY) for path, volume in volumes.items()},
        secrets=[*map(modal.Secret.from_name, SECRETS), modal.Secret.from_dict(VARIABLES)],
        encrypted_ports=PORTS,
        timeout=TIMEOUT_SECONDS,
    )
    try:
        if MODE != "run":
            invite(sandbox)
        errors = threading.Thread(target=copy, args=(sandbox.stderr, sys.stderr), daemon=True)
        errors.start()
        copy(sandbox.stdout, sys.stdout)
        sandbox.wait(raise_on_termination=False)
        errors.join()
    finally:
        sandbox.terminate()
    if sandbox.returncode:
        raise SystemExit(sandbox.returncode)
