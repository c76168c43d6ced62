"""Watches a job from a small Modal Function: starts its next attempt, posts how it ended, and stops its app.

It remembers nothing. Each attempt's sandbox is tagged with its number and with what the earlier ones used, so a
watcher that Modal has preempted or timed out is simply run again.
"""

import json
import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import modal
from google.protobuf.json_format import ParseDict  # type: ignore[import-untyped]
from mgpux_notify import post
from modal._utils.async_utils import synchronizer
from modal.client import _Client
from modal.sandbox._impl_v2 import auth_metadata
from modal_proto import api_pb2

POLL_SECONDS = 3
REPORT_WAIT_SECONDS = 20
CAPACITY_WAIT_HOURS = 6
# An attempt with less time than this would only be billed for starting.
MIN_ATTEMPT_SECONDS = 10
MAX_TIMEOUT_SECONDS = 24 * 3600
RESTARTED = ("preempted", "expired")
Status = api_pb2.GenericResult
OUT_OF_MEMORY = (8, 9, 10)
REFUSALS = (
    modal.exception.InvalidError,
    modal.exception.NotFoundError,
    modal.exception.PermissionDeniedError,
    modal.exception.ResourceExhaustedError,
)
ENDINGS = {
    "requested": "was stopped",
    "idle": "stopped itself because it was idle",
    "max-time": "stopped itself at its time limit",
    "max-cost": "stopped itself at its cost limit",
    "preempted": "was preempted",
    "expired": "reached Modal's limit of 24 hours",
    "out-of-memory": "ran out of memory",
}


@dataclass(frozen=True)
class Job:
    """As lib/hub/watcher/deploy.ts writes it."""

    name: str
    app_id: str
    volume: str
    report_stem: str
    restarts: int
    max_seconds: float
    max_usd: float
    usd_per_hour: float
    backstop_seconds: int
    sandbox: dict[str, Any]


@dataclass(frozen=True)
class Ending:
    """How an attempt ended. The time and cost include those of the attempts before it."""

    attempt: int
    reason: str
    exit_code: int
    seconds: float
    usd: float


def watch() -> None:
    job = Job(**json.loads(Path(__file__).with_name("mgpux_job.json").read_bytes()))
    ending = await_ending(job, attempt=1)
    obstacle = ""
    while ending.reason in RESTARTED and not (obstacle := restart(job, ending)):
        ending = await_ending(job, ending.attempt + 1)
    if obstacle:
        say(f"it was not restarted: {obstacle}")
    url = os.environ.get("MGPUX_NOTIFY")
    if url and (failure := post(url, describe(job, ending, obstacle))):
        say(f"cannot post to the address of --notify: {failure}")
    call("AppStop", api_pb2.AppStopRequest(app_id=job.app_id, source=api_pb2.APP_STOP_SOURCE_PYTHON_CLIENT))


def await_ending(job: Job, attempt: int) -> Ending:
    """Waits for the end of this attempt, or of a later one if there is one already."""
    give_up_at = time.time() + CAPACITY_WAIT_HOURS * 3600
    while True:
        sandbox = latest_sandbox(job)
        task = sandbox.task_info
        if tag(sandbox, "attempt", 1) >= attempt and task.finished_at:
            return ending_of(job, sandbox)
        if not task.started_at and time.time() > give_up_at:
            return Ending(attempt, "no-machine", 1, tag(sandbox, "spent-seconds"), tag(sandbox, "spent-usd"))
        time.sleep(POLL_SECONDS)


def latest_sandbox(job: Job) -> api_pb2.SandboxInfo:
    """An empty one while the launch has not made the first."""
    request = api_pb2.SandboxListRequest(app_id=job.app_id, include_finished=True)
    found = [each for name in ("SandboxList", "SandboxListV2") for each in call(name, request).sandboxes]
    return max(found, key=lambda each: tag(each, "attempt", 1), default=api_pb2.SandboxInfo())


def tag(sandbox: api_pb2.SandboxInfo, name: str, default: float = 0) -> float:
    return next((float(each.tag_value) for each in sandbox.tags if each.tag_name == f"m-gpux.{name}"), default)


def ending_of(job: Job, sandbox: api_pb2.SandboxInfo) -> Ending:
    """Modal's clock is the least that an attempt counts for, since one that is killed leaves no report."""
    task, attempt = sandbox.task_info, int(tag(sandbox, "attempt", 1))
    report = read_report(job, attempt) if task.started_at else {}
    seconds = task.finished_at - task.started_at if task.started_at else 0
    return Ending(
        attempt,
        reason_of(task.result, report.get("reason")),
        report.get("exitCode", task.result.exitcode),
        max(report.get("seconds", 0), tag(sandbox, "spent-seconds") + seconds),
        max(report.get("usd", 0), tag(sandbox, "spent-usd") + seconds * job.usd_per_hour / 3600),
    )


def reason_of(result: api_pb2.GenericResult, reported: str | None) -> str:
    if reported and reported != "signal":
        return reported
    wording = f"{result.exception} {result.propagation_reason}".lower()
    if result.status == Status.GENERIC_STATUS_SUCCESS:
        return "finished"
    if result.status == Status.GENERIC_STATUS_INTERNAL_FAILURE or "preempt" in wording:
        return "preempted"
    if result.status in OUT_OF_MEMORY:
        return "out-of-memory"
    if result.status == Status.GENERIC_STATUS_TIMEOUT:
        return "max-time"
    if result.status == Status.GENERIC_STATUS_TERMINATED:
        return "requested"
    return "preempted" if reported else "failed"


def read_report(job: Job, attempt: int) -> dict[str, Any]:
    """The supervisor writes it last, so once it can be read, the next attempt will find the checkpoints too."""
    path = f"{job.report_stem}.json" if attempt == 1 else f"{job.report_stem}.{attempt}.json"
    deadline = time.monotonic() + REPORT_WAIT_SECONDS
    while time.monotonic() < deadline:
        try:
            report = json.loads(b"".join(modal.Volume.from_name(job.volume).read_file(path)))
            fields = {"reason": str, "exitCode": int, "seconds": float, "usd": float}
            return {name: read(report[name]) for name, read in fields.items()}
        except (FileNotFoundError, modal.exception.NotFoundError):
            time.sleep(1)
        except (KeyError, TypeError, ValueError):
            break
    return {}


def restart(job: Job, last: Ending) -> str:
    """Starts the next attempt, or says why not."""
    time_left = job.max_seconds - last.seconds
    paid_for = (job.max_usd - last.usd) / job.usd_per_hour * 3600 if job.max_usd else time_left
    if last.attempt > job.restarts:
        return "it has no restarts left"
    if min(time_left, paid_for) < MIN_ATTEMPT_SECONDS:
        return f"its {'cost' if paid_for < time_left else 'time'} limit is reached"

    definition = ParseDict(job.sandbox, api_pb2.Sandbox())
    definition.timeout_secs = min(int(min(time_left, paid_for)) + job.backstop_seconds, MAX_TIMEOUT_SECONDS)
    past = {"attempt": f"{last.attempt + 1}", "spent-seconds": f"{last.seconds:.1f}", "spent-usd": f"{last.usd:.6f}"}
    # The supervisor's options follow the interpreter and the program.
    for name, value in past.items():
        definition.entrypoint_args.insert(2, f"--{name}={value}")
    tags = [api_pb2.SandboxTag(tag_name=f"m-gpux.{name}", tag_value=value) for name, value in past.items()]
    try:
        # Sandbox.create would end a sandbox that waits for a GPU, after 21 minutes or when this watcher is preempted.
        call("SandboxCreate", api_pb2.SandboxCreateRequest(app_id=job.app_id, definition=definition, tags=tags))
    except modal.exception.AlreadyExistsError:
        # An earlier call got through. The sandbox has a name so that two can never run at once.
        pass
    except REFUSALS as error:
        return f"Modal refused ({error})"
    return ""


def describe(job: Job, ending: Ending, obstacle: str) -> str:
    what = {
        **ENDINGS,
        "finished": f"failed with exit code {ending.exit_code}" if ending.exit_code else "has finished",
        "no-machine": f"was given up: Modal had no free machine for {CAPACITY_WAIT_HOURS} hours",
    }.get(ending.reason, "failed")
    if obstacle:
        what += f", and {obstacle}" if job.restarts else ""
    minutes, seconds = divmod(round(ending.seconds), 60)
    elapsed = f"{minutes // 60}h {minutes % 60}m" if minutes >= 60 else f"{minutes}m {seconds}s"
    attempts = f", in {ending.attempt} attempts" if ending.attempt > 1 else ""
    return f"{job.name} {what}. Time {elapsed}, cost about ${ending.usd:.2f}{attempts}."


def say(text: str) -> None:
    print(f"m-gpux: {text}", file=sys.stderr, flush=True)


@synchronizer.create_blocking
async def call(name: str, request: object) -> Any:
    """Modal's public client cannot list ended sandboxes or stop an app. Its version is pinned, so this is stable."""
    client = await _Client.from_env()
    return await getattr(client._stub, name)(request, metadata=await auth_metadata(client))
