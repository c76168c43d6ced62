"""Asks the user's programs to save and end.

Each gets one signal, since the wrong one kills it and a second cuts its saving short: SIGTERM if it handles that,
and otherwise SIGINT, on which a Python script at least closes its files.
"""

import contextlib
import os
import re
import signal
from collections.abc import Iterator
from pathlib import Path, PurePath

import psutil
from connect import OWN_FOLDER
from processes import INTERPRETER, runs_script

HOOKS = OWN_FOLDER / "hooks"
NAMES_SIGTERM = re.compile(rb"^[^#\n]*(\btrap\b.*\b(TERM|15)\b|\bSIGTERM\b)", re.MULTILINE)
MAX_SCRIPT_BYTES = 1024 * 1024

Notice = tuple[psutil.Process, signal.Signals]


def ask_to_save(programs: list[psutil.Process]) -> list[psutil.Process]:
    """Signals these and what runs below them, and returns the processes to wait for."""
    everyone = set(programs)
    notices: list[Notice] = []
    for process in everyone:
        with contextlib.suppress(psutil.Error):
            if everyone.isdisjoint(process.parents()):
                notices.extend(notices_for(process))
    for process, number in notices:
        with contextlib.suppress(psutil.Error):
            process.send_signal(number)
    return [process for process, _ in notices]


def notices_for(process: psutil.Process) -> Iterator[Notice]:
    with contextlib.suppress(psutil.Error, ProcessLookupError):
        children = process.children()
        program = PurePath(next(iter(process.cmdline()), "")).name
        handles = handles_sigterm(process)
        if handles and program.startswith("python"):
            workers = [each for each in children if runs_script(each) and os.getpgid(each.pid) == each.pid]
            if runs_script(process) or not workers:
                # It is in charge of its children: a data loader's would die of the signal, and take it along.
                yield process, signal.SIGTERM
            elif any(map(handles_sigterm, workers)):
                for worker in workers:
                    yield from notices_for(worker)
            else:
                # A launcher such as torchrun passes it on, and then lets each worker end in its own time.
                yield process, signal.SIGINT
            return
        # A wrapper such as make or `uv run` would repeat the signal, and tee must outlive what prints to it.
        if INTERPRETER.fullmatch(program) or not (children or program == "tee"):
            yield process, signal.SIGTERM if handles else signal.SIGINT
        for child in children:
            yield from notices_for(child)


def handles_sigterm(process: psutil.Process) -> bool:
    """A Python that has loaded our hook says so. Of any other script, only the text can tell."""
    program, *words = process.cmdline() or [""]
    name = PurePath(program).name
    if name.startswith("python") and str(HOOKS) in process.environ().get("PYTHONPATH", ""):
        return (HOOKS / f"sigterm-{process.pid}").exists()
    if not INTERPRETER.fullmatch(name):
        return False
    script = next((word for word in words if not word.startswith("-")), "")
    text = os.fsencode(script)
    path = Path(process.cwd(), script)
    if os.path.isfile(path):
        with contextlib.suppress(OSError), path.open("rb") as file:
            text = file.read(MAX_SCRIPT_BYTES)
    return NAMES_SIGTERM.search(text) is not None
