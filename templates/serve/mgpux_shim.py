"""What Modal's runtime starts in a container: it runs the proxy, and makes the calls to Modal that the proxy cannot."""

import asyncio
import atexit
import contextlib
import hashlib
import json
import os
import subprocess
import threading
import time
from collections.abc import Awaitable
from pathlib import Path
from typing import NoReturn

import modal
from mgpux_keys import CALL_SECONDS, Json, Keys, errors_of, replace_file, say
from mgpux_report import Report
from mgpux_snapshot import SleepingEngine
from mgpux_weights import offline_variables

HERE = Path(__file__).parent
CONFIGS = {"engine": HERE / "mgpux_config.json", "gate": HERE / "mgpux_gate.json"}
# Modal bills from the start of its runtime, which has been busy importing until now.
STARTED_AT = time.time() - time.process_time()
# A container that is restored from a snapshot has another, and a start of its own.
FIRST_TASK = os.environ.get("MODAL_TASK_ID")
# Modal kills a container 30 seconds after asking it to end.
DRAIN_SECONDS = 25
# Modal's shortest. It replaces a Server's container for as long as the last request is within this window.
NO_WINDOW_SECONDS = 2


def serve() -> None:
    """The web Function, which is the gate if there is one."""
    start("gate" if CONFIGS["gate"].exists() else "engine")


class Gate:
    @modal.enter()
    def enter(self) -> None:
        start("gate")


class Engine:
    @modal.enter(snap=True)
    def load(self) -> None:
        self.sleeping = before_snapshot()

    @modal.enter()
    def enter(self) -> None:
        start("engine", self.sleeping)


def before_snapshot() -> SleepingEngine:
    config = json.loads(CONFIGS["engine"].read_text(encoding="utf-8"))
    sleeping = SleepingEngine(config)
    # Modal leaves this unset when it takes no snapshot, as after a restore that failed.
    if config["modal"]["snapshot"] and os.environ.get("MODAL_ENABLE_SNAP_RESTORE") == "1":
        os.environ.update(offline_variables())
        sleeping.load()
    return sleeping


def start(role: str, sleeping: SleepingEngine | None = None) -> None:
    """Returns once the proxy is started. Modal's runtime then waits for its port."""
    started_at = STARTED_AT if os.environ.get("MODAL_TASK_ID") == FIRST_TASK else time.time()
    config = json.loads(CONFIGS[role].read_text(encoding="utf-8"))
    scaling = Scaling(config) if role == "engine" else None
    closing = threading.Event()

    def give_up(reason: str) -> NoReturn:
        try:
            say(reason)
            if scaling:
                asyncio.run(scaling.give_up())
        finally:
            os._exit(1)

    try:
        followers, variables = asyncio.run(prepare(config))
        variables["MGPUX_STARTED_MS"] = str(round(started_at * 1000))
        variables["MGPUX_ENGINE_PID"] = str(sleeping and sleeping.wake() or "")
        variables |= offline_variables() if role == "engine" else {}
        proxy = subprocess.Popen(
            [
                "deno",
                "run",
                "--allow-all",
                "--no-config",
                config["modal"]["v8Flags"],
                HERE / "mgpux_proxy.js",
                CONFIGS[role],
            ],
            env={**os.environ, **variables},
        )
    except Exception as error:  # noqa: BLE001
        give_up(f"Cannot start the proxy: {error!r}")

    def watch() -> None:
        code = proxy.wait()
        if not closing.is_set():
            give_up(f"The proxy was ended by signal {-code}." if code < 0 else "This container ends.")

    async def follow() -> None:
        await asyncio.gather(*(each.follow() for each in [*followers, *([scaling] if scaling else [])]))

    def keep_following() -> None:
        try:
            asyncio.run(follow())
        except Exception as error:  # noqa: BLE001
            if not closing.is_set():
                give_up(f"Cannot keep the proxy up to date: {error!r}")

    def stop() -> None:
        # Modal's runtime signals no child process.
        closing.set()
        proxy.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            proxy.wait(DRAIN_SECONDS)

    atexit.register(stop)
    threading.Thread(target=watch, daemon=True).start()
    threading.Thread(target=keep_following, daemon=True).start()


async def prepare(config: Json) -> tuple[list[Keys | Report], dict[str, str]]:
    """Writes the files that the proxy starts from. Gives what keeps them up to date, and the proxy's variables."""
    followers: list[Keys | Report] = [Report(config)]
    if config["deployment"].get("behindGate"):
        admit_only_the_gate(Path(config["keyFile"]))
    else:
        followers.append(Keys(config))
    url, _ = await asyncio.gather(engine_url(config), asyncio.gather(*(each.refresh() for each in followers)))
    return followers, {
        "MGPUX_ENGINE_URL": url,
        "MGPUX_INSTANCE": os.environ.get("MODAL_TASK_ID", ""),
        "DENO_NO_UPDATE_CHECK": "1",
    }


def admit_only_the_gate(key_file: Path) -> None:
    sha256 = hashlib.sha256(os.environ["MGPUX_GATE_SECRET"].encode()).hexdigest()
    key = {"name": "gate", "sha256": sha256, "created": time.strftime("%Y-%m-%dT%H:%M:%SZ"), "active": True}
    replace_file(key_file, json.dumps([key]).encode())


async def engine_url(config: Json) -> str:
    if "gated" not in config["engine"]:
        return ""
    engine = modal.Server.from_name(config["modal"]["app"], config["modal"]["function"])
    return await asyncio.wait_for(engine.get_url.aio(), CALL_SECONDS) or ""


class Scaling:
    """Modal starts a crashed container again without end. This lets it keep a GPU up only while starts work."""

    def __init__(self, config: Json) -> None:
        self.names = config["modal"]
        self.is_server = config["deployment"]["behindGate"]
        self.snapshots = Path(config["stateDir"], "metrics")
        self.own = self.snapshots / f"{os.environ.get('MODAL_TASK_ID')}.json"
        # Giving up runs in another thread, and takes this for good: its call must be the last that Modal gets.
        self.turn = threading.Lock()

    async def follow(self) -> None:
        # A container that is killed whole, as for lack of memory, cannot give up by itself.
        earlier = sorted(set(self.snapshots.glob("*.json")) - {self.own}, key=os.path.getmtime)[-2:]
        if [status_in(path) for path in earlier] == ["loading", "loading"]:
            await tell_modal({"turn keep-warm off": self.scale(working=False)})
        while status_in(self.own) != "ready":
            await asyncio.sleep(0.25)
        while self.names["keepWarm"] or self.is_server:
            with self.turn:
                if await tell_modal({"scale": self.scale(working=True)}):
                    return
            await asyncio.sleep(CALL_SECONDS)

    async def give_up(self) -> None:
        say("No container is kept warm until a request has started one that works.")
        is_last = self.turn.acquire(blocking=False)
        # At once, since Modal may kill a container whose port has closed.
        save = modal.Volume.from_name(self.names["volume"]).commit.aio()
        await tell_modal({"turn keep-warm off": self.scale(working=False), "save the cause": save})
        if not is_last:
            self.turn.acquire()
            await tell_modal({"turn keep-warm off": self.scale(working=False)})

    def scale(self, working: bool) -> Awaitable[object]:
        names = self.names["app"], self.names["function"]
        warm = int(working and self.names["keepWarm"])
        if not self.is_server:
            return modal.Function.from_name(*names).autoscaler.update.aio(min_containers=warm)
        window = self.names["idleSeconds"] if working else NO_WINDOW_SECONDS
        return modal.Server.from_name(*names).autoscaler.update.aio(min_containers=warm, scaledown_window=window)


def status_in(snapshot: Path) -> str | None:
    try:
        return str(json.loads(snapshot.read_bytes())["health"]["status"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


async def tell_modal(calls: dict[str, Awaitable[object]]) -> bool:
    """Makes each call, says which failed, and gives whether all worked."""
    errors = await errors_of(*calls.values())
    for action, error in zip(calls, errors, strict=True):
        if error:
            say(f"Cannot {action}: {error!r}")
    return not any(errors)
