"""Runs a command as a container would: init.py COMMAND...

Nothing that the command starts outlives it. SIGTERM, or the death of the test, kills it all at once.
SIGUSR1 is passed on as SIGINT: the notice that Modal gives before a preemption.
"""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys

import psutil

PR_SET_CHILD_SUBREAPER = 36


def kill_descendants() -> None:
    # A process may start another between being listed and being killed.
    while processes := psutil.Process().children(recursive=True):
        for process in processes:
            with contextlib.suppress(psutil.Error):
                process.kill()
        os.wait()


def stop(*_: object) -> None:
    kill_descendants()
    os._exit(137)


def main() -> int:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    parent = os.getppid()
    signal.signal(signal.SIGTERM, stop)
    try:
        child = subprocess.Popen(sys.argv[1:])
        signal.signal(signal.SIGUSR1, lambda *_: child.send_signal(signal.SIGINT))
        while os.getppid() == parent:
            with contextlib.suppress(subprocess.TimeoutExpired):
                code = child.wait(1)
                return code if code >= 0 else 128 - code
        return 137
    except OSError as error:
        print(f"{sys.argv[1]}: {error.strerror}", file=sys.stderr)
        return 127
    finally:
        kill_descendants()


if __name__ == "__main__":
    sys.exit(main())
