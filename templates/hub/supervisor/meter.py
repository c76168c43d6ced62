"""Measures the load of the user's processes."""

import contextlib
import time
from collections.abc import Mapping
from dataclasses import dataclass

import psutil
from editors import belongs_to_editor
from processes import descendants

BUSY_CORES = 0.25
BUSY_BYTES_PER_SECOND = 200_000


@dataclass(frozen=True)
class Load:
    logical_cores: float
    memory_gib: float
    is_busy: bool


class Counter:
    """Turns a total that each process keeps into its rate."""

    def __init__(self) -> None:
        self._totals: Mapping[int, float] = {}
        self._read_at = time.monotonic()

    def rates(self, totals: Mapping[int, float]) -> dict[int, float]:
        now = time.monotonic()
        elapsed = max(now - self._read_at, 0.01)
        rates = {pid: max(0, total - self._totals.get(pid, 0)) / elapsed for pid, total in totals.items()}
        self._totals, self._read_at = totals, now
        return rates


class Meter:
    def __init__(self) -> None:
        self._cpu = Counter()
        self._writes = Counter()

    def read(self, server_pid: int | None) -> Load:
        """The load since the last reading. Jupyter's server and an editor's add to it, but cannot make it busy."""
        unwatched = {server_pid}
        cpu_seconds, written, memory = {}, {}, 0
        for process in descendants():
            with contextlib.suppress(psutil.Error):
                # Children that have ended count too, so that a build of many short steps is seen.
                cpu_seconds[process.pid] = sum(process.cpu_times()[:4])
                memory += process.memory_info().rss
                written[process.pid] = bytes_written(process)
                if any(map(belongs_to_editor, process.cmdline()[:1])):
                    unwatched.add(process.pid)
        cores, writes = self._cpu.rates(cpu_seconds), self._writes.rates(written)
        computes = sum(rate for pid, rate in cores.items() if pid not in unwatched) >= BUSY_CORES
        downloads = sum(rate for pid, rate in writes.items() if pid not in unwatched) >= BUSY_BYTES_PER_SECOND
        return Load(sum(cores.values()), memory / 2**30, computes or downloads)


def bytes_written(process: psutil.Process) -> int:
    try:
        return process.io_counters().write_chars
    except (AttributeError, OSError, RuntimeError, ValueError):
        # Not every kernel keeps this figure.
        return 0
