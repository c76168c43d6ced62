"""Loads vLLM before Modal's snapshot and wakes it after the restore. All else starts afresh in each container."""

import contextlib
import json
import os
import secrets
import signal
import subprocess
import threading
import time
import urllib.error
import urllib.request

from mgpux_keys import Json, say

# Within the time that Modal is told to allow, so that a plain start can still follow.
LOAD_SECONDS = 1800
CALL_SECONDS = 300
# No proxy of the environment's may see these calls.
LOOPBACK = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class SleepingEngine:
    """vLLM, with its weights parked in the container's memory. Whatever fails here, a plain start follows."""

    def __init__(self, config: Json) -> None:
        self.engine, self.model = config["engine"], config["model"]
        self.process: subprocess.Popen[bytes] | None = None

    def load(self) -> None:
        try:
            variables = {**os.environ, **self.engine["env"], "PYTHONUNBUFFERED": "1"}
            self.process = subprocess.Popen(self.engine["command"], env=variables, start_new_session=True)
            deadline = time.monotonic() + LOAD_SECONDS
            while not self.is_up():
                if self.process.poll() is not None or time.monotonic() > deadline:
                    raise OSError("vLLM did not become ready")
                time.sleep(0.25)
            # Kernels that are compiled at the first request are then in the snapshot.
            for _ in range(3):
                self.try_model()
            self.post("/sleep?level=1")
        except OSError as error:
            self.abandon(f"Cannot prepare a snapshot ({error})")

    def wake(self) -> int | None:
        """Gives the id of vLLM's process, if it serves again."""
        if not self.process:
            return None
        try:
            self.post("/wake_up")
            self.post("/collective_rpc", {"method": "reseed", "args": [str(secrets.randbits(31))]})
            self.try_model()
        except OSError as error:
            self.abandon(f"Cannot wake the model from its snapshot ({error})")
            return None
        # The proxy learns of its end only once it has been reaped.
        threading.Thread(target=self.process.wait, daemon=True).start()
        return self.process.pid

    def abandon(self, reason: str) -> None:
        say(f"{reason}. It starts in the usual way.")
        if self.process:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        self.process = None

    def is_up(self) -> bool:
        with contextlib.suppress(OSError), LOOPBACK.open(f"{self.engine['url']}/v1/models", timeout=CALL_SECONDS):
            return True
        return False

    def try_model(self) -> None:
        try:
            self.post("/v1/completions", {"model": self.model, "prompt": "Hello", "max_tokens": 4})
        except urllib.error.HTTPError as error:
            # A model that embeds or transcribes has no such route.
            if error.code not in (400, 404, 501):
                raise

    def post(self, path: str, body: Json | None = None) -> None:
        headers = {"content-type": "application/json"}
        request = urllib.request.Request(self.engine["url"] + path, json.dumps(body or {}).encode(), headers)
        with LOOPBACK.open(request, timeout=CALL_SECONDS) as reply:
            reply.read()
