"""Jupyter's own settings file."""

import sys
from pathlib import Path

from traitlets.config import Config

OWN_FOLDER = Path(__file__).parent


def record_save(**_: object) -> None:
    """Typing in an editor reaches the server only as a save."""
    (OWN_FOLDER / "last-save").touch()


c: Config = get_config()  # type: ignore[name-defined]  # noqa: F821
c.ServerApp.open_browser = False
c.ServerApp.allow_root = True
c.ServerApp.allow_remote_access = True
c.ServerApp.port_retries = 0
c.IdentityProvider.secure_cookie = True
c.FileContentsManager.post_save_hook = record_save
c.FileContentsManager.delete_to_trash = False
# A package of the project's, such as ipywidgets, may bring the browser's half of itself.
c.LabApp.extra_labextensions_path = [str(OWN_FOLDER.with_name("m-gpux-env") / "share/jupyter/labextensions")]
# Jupyter cannot tell typing in its terminals from their output, so they lead to the supervisor's shells.
c.ServerApp.terminado_settings = {"shell_command": [sys.executable, str(OWN_FOLDER / "web_terminal.py")]}
