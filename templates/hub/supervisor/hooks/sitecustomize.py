"""Runs as each of the user's Pythons starts, and notes whether it handles SIGTERM. See ../saving.py.

Linux tells this in /proc, but gVisor, on which Modal runs containers, does not. Only modules that Python has loaded
already are imported here, since the project's own could stand in for any other.
"""

import _signal  # type: ignore[import-not-found]
import os
import sys

OWN_FOLDER = os.path.dirname(__file__)
set_handler = _signal.signal


def note(*, handled: bool) -> None:
    mark = os.path.join(OWN_FOLDER, f"sigterm-{os.getpid()}")
    try:
        if handled:
            os.close(os.open(mark, os.O_CREAT))
        else:
            os.remove(mark)
    except OSError:
        return


def set_and_note(number: int, handler: object) -> object:
    previous = set_handler(number, handler)
    if number == _signal.SIGTERM:
        note(handled=callable(handler))
    return previous


def step_aside() -> None:
    """Lets the module of this name that would have run do so."""
    sys.path[:] = [folder for folder in sys.path if folder != OWN_FOLDER]
    this = sys.modules.pop(__name__)
    try:
        __import__(__name__)
    except ModuleNotFoundError:
        sys.modules[__name__] = this


note(handled=False)
_signal.signal = set_and_note
# A shell starts its background jobs deaf to Ctrl-C, and they could then never save.
if _signal.getsignal(_signal.SIGINT) == _signal.SIG_IGN:
    set_handler(_signal.SIGINT, _signal.default_int_handler)
step_aside()
