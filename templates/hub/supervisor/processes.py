"""The user's processes: those below the supervisor. Whatever Modal runs beside it, such as a probe, is not one."""

import contextlib
import ctypes
import os
import re
import signal
import sys
import time
from collections.abc import Container, Iterable
from pathlib import Path, PurePath

import psutil
from connect import OWN_FOLDER
from editors import belongs_to_editor

PR_SET_CHILD_SUBREAPER = 36
INTERPRETER = re.compile(r"python[\d.]*|bash|sh|zsh|node|Rscript|julia|perl|ruby")
OPTIONS_WITH_A_VALUE = {"-W", "-X", "-o", "--rcfile", "--init-file"}


def adopt_orphans() -> None:
    """Keeps a job that was started with nohup or tmux below the supervisor when its shell ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def descendants() -> list[psutil.Process]:
    return [process for process in psutil.Process().children(recursive=True) if is_alive(process)]


def is_alive(process: psutil.Process) -> bool:
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def reap_orphans(awaited: Container[int | None]) -> None:
    """Clears away the adopted processes that have ended. Other threads wait for those in `awaited`."""
    for process in psutil.Process().children():
        if process.pid not in awaited:
            with contextlib.suppress(ChildProcessError):
                os.waitpid(process.pid, os.WNOHANG)


def scripts() -> list[psutil.Process]:
    return list(filter(runs_script, descendants()))


def runs_script(process: psutil.Process) -> bool:
    try:
        return is_script(process.cmdline(), Path(process.cwd())) and process.status() != psutil.STATUS_STOPPED
    except psutil.Error:
        return False


def is_script(command: list[str], cwd: Path) -> bool:
    """Whether an interpreter is running a file or module of the user's.

    A prompt, a kernel and an installed tool such as tensorboard can wait for ever, so they count only while they
    use the CPU or a GPU.
    """
    if not command or not INTERPRETER.fullmatch(PurePath(command[0]).name) or belongs_to_editor(command[0]):
        return False
    words = iter(command[1:])
    for word in words:
        if word in OPTIONS_WITH_A_VALUE:
            next(words, None)
        elif re.fullmatch(r"-[A-Za-z]{0,3}c", word):
            return False
        elif re.fullmatch(r"-[A-Za-z]{0,3}m", word):
            module = next(words, "").split(".")[0]
            return any(os.path.exists(cwd / name) for name in (module, f"{module}.py"))
        elif not word.startswith("-"):
            path = PurePath(word)
            installed = path.is_absolute() and (path.parent.name == "bin" or "site-packages" in path.parts)
            return not installed and path.parent != OWN_FOLDER and not belongs_to_editor(word)
    return False


def stop_all(shells: Container[int], deadline: float) -> None:
    """Ends every process, politely at first. Jupyter shuts its kernels down by itself."""
    processes = descendants()
    for process in processes:
        with contextlib.suppress(psutil.Error):
            if "ipykernel_launcher" not in process.cmdline():
                process.send_signal(signal.SIGHUP if process.pid in shells else signal.SIGTERM)
    wait_for(processes, deadline)
    kill(descendants())


def kill(processes: Iterable[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


def wait_for(processes: list[psutil.Process], deadline: float) -> None:
    """`deadline` is a reading of `time.monotonic`."""
    while any(map(is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.05)


def exit_code(returncode: int) -> int:
    """As a shell reports it."""
    return returncode if returncode >= 0 else 128 - returncode
