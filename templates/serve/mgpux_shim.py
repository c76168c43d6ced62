"""What Modal's runtime starts in a container: it runs the proxy, and makes the calls to Modal that the proxy cannot."""

import asyncio
import atexit
import contextlib
import json
import os
import subprocess
import threading
from pathlib import Path
from typing import NoReturn

import modal
from mgpux_keys import Json, Keys, errors_of, say

HERE = Path(__file__).parent
# Modal kills a container 30 seconds after asking it to end.
DRAIN_SECONDS = 25


def serve() -> None:
    """Returns at once. Modal's runtime then waits for the proxy's port."""
    config_path = HERE / "mgpux_config.json"
    config = json.loads(config_path.read_text(encoding="utf-8"))
    try:
        keys = Keys(config)
        asyncio.run(keys.refresh())
        proxy = subprocess.Popen(
            ["deno", "run", "--allow-all", "--no-config", HERE / "mgpux_proxy.js", config_path],
            env={**os.environ, "MGPUX_INSTANCE": os.environ.get("MODAL_TASK_ID", ""), "DENO_NO_UPDATE_CHECK": "1"},
        )
    except OSError as error:
        say(f"Cannot start the proxy: {error!r}")
        give_up(config["modal"])

    closing = threading.Event()

    def watch() -> None:
        code = proxy.wait()
        if closing.is_set():
            return
        if code > 0:
            give_up(config["modal"])
        # A signal ended it, which another container may be spared. This one would hold a GPU for nothing.
        os._exit(1 if code else 0)

    def stop() -> None:
        # Modal's runtime signals no child process.
        closing.set()
        proxy.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            proxy.wait(DRAIN_SECONDS)

    atexit.register(stop)
    threading.Thread(target=watch, daemon=True).start()
    threading.Thread(target=lambda: asyncio.run(keys.follow()), daemon=True).start()


def give_up(names: Json) -> NoReturn:
    """Ends a container whose model cannot load, so that Modal does not start it again and again to keep one warm."""

    async def tell_modal() -> None:
        function = modal.Function.from_name(names["app"], names["function"])
        calls = {
            "turn keep-warm off": function.update_autoscaler.aio(min_containers=0),
            "save the cause": modal.Volume.from_name(names["volume"]).commit.aio(),
        }
        for action, error in zip(calls, await errors_of(*calls.values()), strict=True):
            if error:
                say(f"Cannot {action}: {error!r}")

    try:
        say("Giving up. No container is kept warm until the next deploy; a request starts another try.")
        asyncio.run(tell_modal())
    finally:
        os._exit(1)
