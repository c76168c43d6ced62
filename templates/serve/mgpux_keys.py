"""Follows the keys on the state Volume for the proxy, which cannot call Modal."""

import asyncio
import contextlib
import json
import os
import time
from collections.abc import Awaitable
from pathlib import Path
from typing import Any, NoReturn

import modal

HERE = Path(__file__).parent
POLL_SECONDS = 2
CALL_SECONDS = 8
# After this long without news of revocations, no key is trusted.
STALE_SECONDS = 120

Json = dict[str, Any]


class Keys:
    """Keeps the proxy's key file up to date. A mount shows the Volume as it was at the start, so this asks Modal."""

    def __init__(self, config: Json) -> None:
        self.names = config["modal"]
        self.path = Path(config["keyFile"])
        self.volume = modal.Volume.from_name(self.names["volume"])
        self.exported = read_key_list(HERE / "mgpux_keys.json")
        # The mount serves until Modal first answers.
        mount = Path(self.names["mount"])
        self.granted = read_key_list(mount / self.names["keyList"])
        self.revoked = {path.name for path in (mount / self.names["revokedFolder"]).glob("*")}
        self.revoked_at = time.monotonic()
        self.written = ""
        self.trouble = ""

    async def follow(self) -> NoReturn:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            try:
                await self.refresh()
            except OSError as error:
                say(f"Cannot write the key file, so revocations would not arrive: {error!r}")
                os._exit(1)

    async def refresh(self) -> None:
        # Apart, so that a damaged key list holds up no revocation.
        errors = [
            type(error).__name__ for error in await errors_of(self.fetch_granted(), self.fetch_revoked()) if error
        ]
        stale = time.monotonic() - self.revoked_at > STALE_SECONDS
        outcome = "Every key is refused until that works" if stale else "The last known ones apply"
        self.report(f"Cannot refresh the keys ({', '.join(errors)}). {outcome}." if errors else "")

        keys = {key["sha256"]: key for key in self.exported + self.granted}
        self.write(
            [{**key, "active": False} if stale or sha256 in self.revoked else key for sha256, key in keys.items()]
        )

    async def fetch_granted(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            blocks = [block async for block in self.volume.read_file.aio(self.names["keyList"])]
            self.granted = parse_key_list(b"".join(blocks))

    async def fetch_revoked(self) -> None:
        # An unknown Volume raises the same error as a missing folder, and must not pass for "none revoked".
        await self.volume.hydrate.aio()
        with contextlib.suppress(modal.exception.NotFoundError):
            entries = await self.volume.listdir.aio(self.names["revokedFolder"])
            self.revoked |= {Path(entry.path).name for entry in entries}
        self.revoked_at = time.monotonic()

    def write(self, keys: list[Json]) -> None:
        text = json.dumps(keys)
        if text == self.written:
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        draft = self.path.with_suffix(".tmp")
        draft.write_text(text, encoding="utf-8")
        draft.replace(self.path)
        self.written = text

    def report(self, trouble: str) -> None:
        if trouble != self.trouble:
            say(trouble or "The keys are up to date again.")
        self.trouble = trouble


async def errors_of(*calls: Awaitable[object]) -> list[BaseException | None]:
    """Makes calls to Modal side by side, each with a time limit, and gives what each raised."""
    outcomes = await asyncio.gather(*(asyncio.wait_for(call, CALL_SECONDS) for call in calls), return_exceptions=True)
    return [outcome if isinstance(outcome, BaseException) else None for outcome in outcomes]


def parse_key_list(content: bytes) -> list[Json]:
    keys = json.loads(content)
    if not isinstance(keys, list) or not all(
        isinstance(key, dict) and isinstance(key.get("sha256"), str) for key in keys
    ):
        raise ValueError("not a list of key hashes")
    return keys


def read_key_list(path: Path) -> list[Json]:
    try:
        return parse_key_list(path.read_bytes())
    except FileNotFoundError:
        return []
    except ValueError:
        say(f"{path} is not a list of key hashes, and is left out.")
        return []


def say(message: str) -> None:
    print(f"[m-gpux] {message}", flush=True)
