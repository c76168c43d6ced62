"""Reads the GPUs' load from nvidia-smi."""

import re
import subprocess
from dataclasses import dataclass

QUERY = ["nvidia-smi", "--query-gpu=index,utilization.gpu,memory.used", "--format=csv,noheader"]
TIMEOUT_SECONDS = 10
WORKING_PERCENT = 5
FIGURE = re.compile(r"([0-9]{1,12}(?:\.[0-9]+)?) ?(?:%|MiB)?")


@dataclass(frozen=True)
class Gpu:
    """A figure that the driver does not give is None."""

    utilization_percent: float | None
    memory_used_mib: float | None

    @property
    def is_working(self) -> bool:
        # Some drivers report 100% for a GPU on which nothing is even allocated.
        return (self.utilization_percent or 0) >= WORKING_PERCENT and self.memory_used_mib != 0


def read_gpus() -> list[Gpu]:
    """Empty where there is no GPU, or nvidia-smi fails."""
    try:
        result = subprocess.run(QUERY, capture_output=True, timeout=TIMEOUT_SECONDS, check=True)
    except (OSError, subprocess.SubprocessError):
        return []
    return parse_gpus(result.stdout.decode(errors="replace"))


def parse_gpus(output: str) -> list[Gpu]:
    rows = ([cell.strip() for cell in line.split(",")] for line in output.splitlines())
    return [Gpu(figure(row[1]), figure(row[2])) for row in rows if len(row) == 3 and row[0].isdecimal()]


def figure(cell: str) -> float | None:
    match = FIGURE.fullmatch(cell)
    return float(match[1]) if match else None
