"""Adds up what a session has used and cost."""

import time
from dataclasses import dataclass

from gpu import Gpu

THREADS_PER_CORE = 2


@dataclass(frozen=True)
class Rates:
    """Dollars an hour. Modal bills CPU and memory on the larger of what is reserved and what is used."""

    gpus: float
    per_core: float
    per_gib: float
    reserved_cores: float
    reserved_gib: float

    def per_hour(self, cores: float, memory_gib: float) -> float:
        cpu = self.per_core * max(self.reserved_cores, cores)
        return self.gpus + cpu + self.per_gib * max(self.reserved_gib, memory_gib)


@dataclass(frozen=True)
class Sample:
    gpus: list[Gpu]
    logical_cores: float
    memory_gib: float


class Usage:
    def __init__(self, rates: Rates, seconds: float = 0.0, usd: float = 0.0) -> None:
        """The count starts from what earlier attempts have used."""
        self.seconds = seconds
        self.usd = usd
        self._rates = rates
        self._started_at = time.monotonic() - seconds
        self._peak_vram_mib: float | None = None
        self._utilization_sum = 0.0
        self._utilization_count = 0

    def add(self, sample: Sample | None) -> None:
        """Accounts for the time since the last call. With no sample, it is priced as reserved."""
        sample = sample or Sample([], 0, 0)
        seconds = time.monotonic() - self._started_at
        per_hour = self._rates.per_hour(sample.logical_cores / THREADS_PER_CORE, sample.memory_gib)
        self.usd += per_hour * (seconds - self.seconds) / 3600
        self.seconds = seconds
        for gpu in sample.gpus:
            if gpu.memory_used_mib is not None:
                self._peak_vram_mib = max(self._peak_vram_mib or 0, gpu.memory_used_mib)
            if gpu.utilization_percent is not None:
                self._utilization_sum += gpu.utilization_percent
                self._utilization_count += 1

    def summary(self) -> dict[str, float | None]:
        """The peak is that of the fullest GPU; the mean is over all of them."""
        count = self._utilization_count
        return {
            "seconds": round(self.seconds, 1),
            "usd": round(self.usd, 6),
            "peakVramMib": self._peak_vram_mib,
            "meanUtilizationPercent": round(self._utilization_sum / count, 1) if count else None,
        }
