"""Runs one more command in the session, for `hub exec`.

It takes {"interrupt": true}. It sends {"stream", "data": BASE64}, and at the end {"exitCode", "ending"}, which says
whether the whole session is. Output that nobody is there to read goes to the session's log.
"""

import base64
import contextlib
import os
import select
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import IO, Any

import processes
import saving
from job import Job, NotStartedError
from session import SAVE_SECONDS, Session

Message = dict[str, Any]
Pipes = dict[IO[bytes], str]
POLL_SECONDS = 0.05
LEFTOVER_SECONDS = 1


def run_command(session: Session, request: Message, inbox: Iterator[Message], send: Callable[[Message], None]) -> None:
    def forward(stream: str, data: bytes) -> None:
        try:
            send({"stream": stream, "data": base64.b64encode(data).decode()})
        except OSError:
            log(stream, data)

    try:
        job = session.start_job(request["command"], subprocess.PIPE)
    except NotStartedError as error:
        forward("stderr", f"{error}\n".encode())
        send({"exitCode": error.exit_code})
        return
    threading.Thread(target=await_interrupt, args=(job, inbox), daemon=True).start()
    pipes = {pipe: name for pipe, name in ((job.process.stdout, "stdout"), (job.process.stderr, "stderr")) if pipe}
    while job.process.poll() is None:
        copy(pipes, forward, POLL_SECONDS)
    # A job in the background keeps the pipes open, so only what is in them now belongs to the command.
    deadline = time.monotonic() + LEFTOVER_SECONDS
    while copy(pipes, forward, 0) and time.monotonic() < deadline:
        pass
    session.touch()
    with contextlib.suppress(OSError):
        send({"exitCode": job.wait(), "ending": session.ended.is_set()})
    threading.Thread(target=see_out, args=(session, job, pipes), daemon=True).start()


def await_interrupt(job: Job, inbox: Iterator[Message]) -> None:
    with contextlib.suppress(OSError, ValueError):
        if any(message.get("interrupt") for message in inbox):
            processes.wait_for(saving.ask_to_save(job.members()), time.monotonic() + SAVE_SECONDS)
            processes.kill(job.members())


def copy(pipes: Pipes, write: Callable[[str, bytes], None], timeout: float | None) -> bool:
    """Passes on what is waiting, and drops each pipe that has ended. False if nothing came within `timeout`."""
    ready = select.select(list(pipes), [], [], timeout)[0]
    for pipe in ready:
        if data := os.read(pipe.fileno(), 65536):
            write(pipes[pipe], data)
        else:
            pipe.close()
            del pipes[pipe]
    return bool(ready)


def see_out(session: Session, job: Job, pipes: Pipes) -> None:
    while pipes:
        copy(pipes, log, None)
    if not job.members():
        session.jobs.remove(job)


def log(stream: str, data: bytes) -> None:
    print(data.decode(errors="replace"), end="", file=sys.stdout if stream == "stdout" else sys.stderr, flush=True)
