"""A session's main process: runs the user's work, and ends the sandbox when the work does or a limit is reached.

It starts in the workspace. What follows `--` on its command line is the script to run.
"""

import argparse
import contextlib
import json
import os
import signal
import sys
import time
from pathlib import Path

import processes
import psutil
from control import serve_control
from notebook_server import NotebookServer
from session import KILL_SECONDS, Session
from usage import Rates, Sample, Usage
from workspace import record_executables, tidy_as_told

MAX_POLL_SECONDS = 2.0
MIN_POLL_SECONDS = 0.2
SEARCH_SECONDS = 10
REPORT_VERSION = 1
LIMIT_EXIT_CODE = 124
NOTICES = {
    "idle": "nothing has happened for the idle time",
    "max-time": "the time limit is reached",
    "max-cost": "the cost limit is reached",
    "expired": "Modal lets a sandbox run for only 24 hours",
    "unclaimed": "nobody connected after the launch",
    "requested": "asked to",
    "signal": "Modal is taking the machine back",
}


def parse_arguments(words: list[str]) -> argparse.Namespace:
    # argparse would drop a second `--` from the script's own arguments.
    split = words.index("--") if "--" in words else len(words)
    parser = argparse.ArgumentParser()
    parser.add_argument("--report", type=Path, required=True, help="where to record how the session ended")
    parser.add_argument("--rates", type=lambda text: Rates(**json.loads(text)), required=True)
    parser.add_argument("--idle", type=float, default=0, help="seconds; 0 for no limit")
    parser.add_argument("--max-time", type=float, required=True, help="seconds")
    parser.add_argument("--max-cost", type=float, default=0, help="dollars; 0 for no limit")
    parser.add_argument("--max-attempt", type=float, default=0, help="seconds for this attempt alone; 0 for no limit")
    parser.add_argument("--attempt", type=int, default=1)
    parser.add_argument("--spent-seconds", type=float, default=0, help="by earlier attempts")
    parser.add_argument("--spent-usd", type=float, default=0, help="by earlier attempts")
    parser.add_argument("--claim-within", type=float, default=0, help="seconds in which the launcher must connect")
    parser.add_argument("--prepare", help="a shell command that installs the project, before any work")
    parser.add_argument("--listen", help="HOST:PORT for Jupyter")
    parser.add_argument("--page", nargs=2, action="append", default=[], metavar=("PORT", "HOST:PORT"))
    options = parser.parse_args(words[:split])
    options.command = words[split + 1 :]
    return options


def limit_reached(options: argparse.Namespace, session: Session, usage: Usage) -> str | None:
    if usage.seconds >= options.max_time:
        return "max-time"
    if options.max_cost and usage.usd >= options.max_cost:
        return "max-cost"
    if options.max_attempt and usage.seconds - options.spent_seconds >= options.max_attempt:
        return "expired"
    if options.claim_within and not session.claimed and usage.seconds >= options.claim_within:
        return "unclaimed"
    if options.idle and session.has_idled_for(options.idle):
        return "idle"
    return None


def observe(session: Session) -> Sample | None:
    """A reading that fails must neither end the user's work nor lift the limits."""
    try:
        return session.observe()
    except (OSError, psutil.Error) as error:
        print(f"m-gpux: cannot measure activity: {error}", file=sys.stderr, flush=True)
        return None


def watch(options: argparse.Namespace, session: Session, usage: Usage) -> None:
    poll_seconds = min(MAX_POLL_SECONDS, max(MIN_POLL_SECONDS, (options.idle or options.max_time) / 10))
    while True:
        usage.add(observe(session))
        if reason := limit_reached(options, session, usage):
            session.end(reason, LIMIT_EXIT_CODE)
        if session.ended.wait(poll_seconds):
            return


def write_report(path: Path, session: Session, usage: Usage) -> None:
    report = {"version": REPORT_VERSION, "reason": session.reason, "exitCode": session.exit_code, **usage.summary()}
    # A full volume must not keep the session from ending.
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(".tmp")
        draft.write_text(json.dumps(report))
        draft.replace(path)


def flush_workspace(workspace: Path) -> None:
    """On a Modal volume, syncing the mount point asks for a commit."""
    with contextlib.suppress(OSError):
        os.fsync(os.open(workspace, os.O_RDONLY))


def main() -> int:
    options = parse_arguments(sys.argv[1:])
    os.environ["MGPUX_ATTEMPT"] = str(options.attempt)
    report = options.report if options.attempt == 1 else options.report.with_suffix(f".{options.attempt}.json")
    session = Session(workspace=Path.cwd())
    usage = Usage(options.rates, options.spent_seconds, options.spent_usd)
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: session.end_soon("signal", 128 + received))
    processes.adopt_orphans()
    try:
        tidy_as_told(session.workspace, options.report.with_suffix(".setup.json"))
        if options.listen:
            session.start_server(NotebookServer(options.listen, session.workspace))
        for port, listen in options.page:
            session.pages.show(int(port), listen)
        serve_control(session)
        session.begin(options.prepare, options.command)
        watch(options, session, usage)
    finally:
        session.end("failed", 1)
        if session.reason in NOTICES:
            print(f"m-gpux: saving and stopping: {NOTICES[session.reason]}", file=sys.stderr, flush=True)
        kill_at = time.monotonic() + KILL_SECONDS
        session.wind_down()
        record_executables(session.workspace, min(SEARCH_SECONDS, max(1, kill_at - time.monotonic())))
        flush_workspace(session.workspace)
        usage.add(None)
        # Last of all: whoever can read the report can read every file of the session.
        write_report(report, session, usage)
        flush_workspace(session.workspace)
    return session.exit_code


if __name__ == "__main__":
    sys.exit(main())
