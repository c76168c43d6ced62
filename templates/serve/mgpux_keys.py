"""Follows the keys on the state Volume for the proxy, which cannot call Modal."""

import asyncio
import contextlib
import json
import re
import time
from collections.abc import Awaitable
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, NoReturn

import modal

HERE = Path(__file__).parent
POLL_SECONDS = 2
CALL_SECONDS = 8
# After this long without news of revocations, no key is trusted.
STALE_SECONDS = 120
# The proxy reads no larger file.
MAX_KEY_FILE_BYTES = 4 * 2**20
LIMITS_FOLDER = "limits"
LIMITS = ("rpm", "tokensPerDay", "maxConcurrent", "expires")
# The name of a file in that folder: a key's hash, a limit, its value, and the times between which it was set.
CHANGE = re.compile(rf"([0-9a-f]{{64}})_({'|'.join(LIMITS)})_(none|[1-9]\d{{0,15}})_(\d{{1,15}})_(\d{{1,15}})")
LAST_INSTANT_MS = 253_402_300_799_999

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
        self.changes = {path.name for path in (mount / LIMITS_FOLDER).glob("*")}
        self.revoked_at = time.monotonic()
        self.written = ""
        self.trouble = ""

    async def follow(self) -> NoReturn:
        """Raises if the key file cannot be written, since revocations would then not arrive."""
        while True:
            await asyncio.sleep(POLL_SECONDS)
            await self.refresh()

    async def refresh(self) -> None:
        # Apart, so that a damaged key list holds up no revocation.
        outcomes = await errors_of(self.fetch_granted(), self.fetch_revoked())
        errors = [type(error).__name__ for error in outcomes if error]
        stale = time.monotonic() - self.revoked_at > STALE_SECONDS
        outcome = "Every key is refused until that works" if stale else "The last known ones apply"
        self.report(f"Cannot refresh the keys ({', '.join(errors)}). {outcome}." if errors else "")

        listed = {key["sha256"] for key in self.granted}
        keys = [key for key in self.exported if key["sha256"] not in listed] + self.granted
        # The proxy gives a key that is listed twice the stricter of each limit, so no list can lift one.
        limits = limits_in_force(self.changes)
        keys += [{**key, **limits[key["sha256"]]} for key in keys if key["sha256"] in limits]
        self.write([{**key, "active": False} if stale or key["sha256"] in self.revoked else key for key in keys])

    async def fetch_granted(self) -> None:
        with contextlib.suppress(FileNotFoundError):
            blocks = [block async for block in self.volume.read_file.aio(self.names["keyList"])]
            self.granted = parse_key_list(b"".join(blocks))

    async def fetch_revoked(self) -> None:
        # An unknown Volume raises the same error as a missing folder, and must not pass for "none revoked".
        await self.volume.hydrate.aio()
        self.revoked |= await self.names_in(self.names["revokedFolder"])
        self.changes |= await self.names_in(LIMITS_FOLDER)
        self.revoked_at = time.monotonic()

    async def names_in(self, folder: str) -> set[str]:
        try:
            return {Path(entry.path).name for entry in await self.volume.listdir.aio(folder)}
        except modal.exception.NotFoundError:
            return set()

    def write(self, keys: list[Json]) -> None:
        text = json.dumps(keys)
        if text == self.written:
            return
        fits = len(text) <= MAX_KEY_FILE_BYTES
        if not fits:
            say("The list of keys is too large for the proxy. Every key is refused until it is smaller.")
        replace_file(self.path, text.encode() if fits else b"[]")
        self.written = text

    def report(self, trouble: str) -> None:
        if trouble != self.trouble:
            say(trouble or "The keys are up to date again.")
        self.trouble = trouble


async def errors_of(*calls: Awaitable[object]) -> list[BaseException | None]:
    """Makes calls to Modal side by side, each with a time limit, and gives what each raised."""
    outcomes = await asyncio.gather(*(asyncio.wait_for(call, CALL_SECONDS) for call in calls), return_exceptions=True)
    return [outcome if isinstance(outcome, BaseException) else None for outcome in outcomes]


def limits_in_force(names: set[str]) -> dict[str, Json]:
    """By key: of the changes that no other is known to have followed, the strictest. See lib/keys/limits.ts."""
    changes: dict[tuple[str, str], list[tuple[str, int, int]]] = {}
    for match in filter(None, map(CHANGE.fullmatch, names)):
        sha256, limit, value, after, before = match.groups()
        if int(after) < int(before):
            changes.setdefault((sha256, limit), []).append((value, int(after), int(before)))

    limits: dict[str, Json] = {}
    for (sha256, limit), known in sorted(changes.items()):
        horizon = max(after for _, after, _ in known)
        if values := [int(value) for value, _, before in known if before > horizon and value != "none"]:
            limits.setdefault(sha256, {})[limit] = instant(min(values)) if limit == "expires" else min(values)
    return limits


def instant(milliseconds: int) -> str:
    epoch = datetime.fromisoformat("1970-01-01T00:00:00+00:00")
    return (epoch + timedelta(milliseconds=min(milliseconds, LAST_INSTANT_MS))).isoformat()


def parse_key_list(content: bytes) -> list[Json]:
    """The proxy judges each entry. Here it is only made sure that none can make the whole file unreadable to it."""
    entries = json.loads(content)
    if not isinstance(entries, list):
        raise TypeError("not a list of key hashes")
    return [
        {field: plain(entry[field]) for field in ("name", "created", "active", *LIMITS) if field in entry}
        # Spelled as revocations are, which would otherwise miss it.
        | {"sha256": entry["sha256"].strip().lower()}
        for entry in entries
        if isinstance(entry, dict) and isinstance(entry.get("sha256"), str)
    ]


def plain(value: object) -> object:
    """Python reads and writes values that JSON does not have, such as NaN. They become one that no field allows."""
    is_plain = value is None or isinstance(value, str | int) or (isinstance(value, float) and value.is_integer())
    return value if is_plain else []


def read_key_list(path: Path) -> list[Json]:
    try:
        return parse_key_list(path.read_bytes())
    except FileNotFoundError:
        return []
    except (ValueError, TypeError, RecursionError):
        say(f"{path} is not a list of key hashes, and is left out.")
        return []


def replace_file(path: Path, content: bytes) -> None:
    """The proxy finds the old content or the new, and never half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(".tmp")
    draft.write_bytes(content)
    draft.replace(path)


def say(message: str) -> None:
    print(f"[m-gpux] {message}", flush=True)
