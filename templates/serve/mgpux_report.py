"""Tells the proxy what other containers have written. A mount shows the Volume only as it was at the start."""

import asyncio
import contextlib
import json
import os
import time
from pathlib import Path
from typing import NoReturn

import modal
from mgpux_keys import POLL_SECONDS, Json, errors_of, replace_file, say
from modal.types import FileEntry

# Files that were written within this long of each other are of containers that run side by side.
RECENT_SECONDS = 30


class Report:
    """Keeps the file that `Report` in the proxy describes, and beside it the copies of other containers' usage."""

    def __init__(self, config: Json) -> None:
        self.path = Path(config["deployment"]["reportFile"])
        self.volume = modal.Volume.from_name(config["modal"]["volume"])
        self.folder = Path(config["stateDir"]).relative_to(config["modal"]["mount"])
        self.has_cap = bool(config["deployment"]["caps"])
        self.is_gate = "gated" in config["engine"]
        self.checks_keys = not config["deployment"].get("behindGate")
        self.started_at = time.time()
        self.copied_at: dict[str, float] = {}
        # The mount serves until Modal first answers.
        self.spend = [path.name for path in Path(config["stateDir"], "spend").glob("*")]
        self.snapshots: dict[tuple[str, int], Json] = {}
        self.sandbox_id = os.environ.get("MGPUX_FETCH_SANDBOX", "")
        self.fetch = "running" if self.sandbox_id else None
        self.failing = False
        self.write()

    async def follow(self) -> NoReturn:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            await self.refresh()

    async def refresh(self) -> None:
        calls = [self.fetch_spend()] if self.has_cap else []
        calls += [self.fetch_snapshots()] if self.is_gate else []
        calls += [self.copy_usage()] if self.checks_keys else []
        calls += [self.watch_fetch()] if self.fetch == "running" else []
        errors = [type(error).__name__ for error in await errors_of(*calls) if error]
        if errors and not self.failing:
            say(f"Cannot read what other containers have written ({', '.join(errors)}). The last known figures apply.")
        self.failing = bool(errors)
        self.write()

    async def fetch_spend(self) -> None:
        self.spend = [Path(entry.path).name for entry in await self.listdir("spend")] or self.spend

    async def fetch_snapshots(self) -> None:
        entries = [entry for entry in await self.listdir("metrics") if entry.path.endswith(".json")]
        newest = max((entry.mtime for entry in entries), default=0)
        snapshots = {}
        for version in [(entry.path, entry.mtime) for entry in entries if entry.mtime > newest - RECENT_SECONDS]:
            # A snapshot that is damaged or gone says nothing of its container.
            with contextlib.suppress(ValueError, TypeError, FileNotFoundError):
                snapshots[version] = self.snapshots.get(version) or dict(json.loads(await self.read(version[0])))
        self.snapshots = snapshots

    async def copy_usage(self) -> None:
        """Quotas count what others serve meanwhile too, such as the gate that this one replaces."""
        own, now = f"{os.environ.get('MODAL_TASK_ID')}.json", time.time()
        for entry in await self.listdir("usage"):
            name = Path(entry.path).name
            may_differ = entry.mtime > self.copied_at.get(name, self.started_at) - RECENT_SECONDS
            if name.endswith(".json") and name != own and may_differ:
                replace_file(self.path.parent / "usage" / name, await self.read(entry.path))
                self.copied_at[name] = now

    async def watch_fetch(self) -> None:
        """Only once its container has ended does the Volume have all of the weights."""
        try:
            code = await (await modal.Sandbox.from_id.aio(self.sandbox_id)).poll.aio()
        except modal.exception.NotFoundError:
            # It ended so long ago that Modal has forgotten it.
            code = 0
        self.fetch = "running" if code is None else "failed" if code else None

    async def listdir(self, name: str) -> list[FileEntry]:
        await self.volume.hydrate.aio()
        with contextlib.suppress(modal.exception.NotFoundError):
            return await self.volume.listdir.aio(str(self.folder / name))
        return []

    async def read(self, path: str) -> bytes:
        return b"".join([block async for block in self.volume.read_file.aio(path)])

    def write(self) -> None:
        report = {"spend": self.spend, "snapshots": list(self.snapshots.values()), "fetch": self.fetch}
        replace_file(self.path, json.dumps(report).encode())
