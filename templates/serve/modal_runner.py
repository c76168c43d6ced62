"""An OpenAI-compatible API with keys on a Modal GPU, as exported by m-gpux.

Deploy it with `modal deploy modal_runner.py`, with HF_TOKEN set if the model is gated or private. `m-gpux serve`
then manages it like any other deployment. Any request to its URL, even one without a key, wakes the GPU.
"""

import os
from pathlib import Path

import modal

# The proxy checks keys and runs this command, which is set in mgpux_config.json:
#   vllm serve

APP_NAME: str = ...
GPU: str | None = ...
CPU: float = ...
MEMORY_MIB: int = ...
MIN_CONTAINERS: int = ...
MAX_CONTAINERS: int = ...
SCALEDOWN_SECONDS: int = ...
MAX_INPUTS: int = ...
TARGET_INPUTS: int | None = ...
REQUEST_TIMEOUT_SECONDS: int = ...
STARTUP_TIMEOUT_SECONDS: int = ...
PORT: int = ...
VOLUMES: dict[str, str] = ...

# m-gpux finds and prices the app by these, so keep them in step with the settings above.
TAGS: dict[str, str] = ...

BUILDER_VERSION: str = ...
BASE_IMAGE: str = ...
PYTHON_VERSION: str = ...
LAYERS: list[list[str]] = ...

# mgpux_keys.json holds the hashes of the keys that were active at the export, and no key.
FILES = ["mgpux_shim.py", "mgpux_keys.py", "mgpux_proxy.js", "mgpux_config.json", "mgpux_keys.json"]

# An older builder, which a workspace may have as its default, would make another image.
os.environ.setdefault("MODAL_IMAGE_BUILDER_VERSION", BUILDER_VERSION)

image = modal.Image.from_registry(BASE_IMAGE, add_python=PYTHON_VERSION)
for commands in LAYERS:
    image = image.dockerfile_commands(commands)
for name in FILES:
    image = image.add_local_file(Path(__file__).with_name(name), f"/root/{name}")

app = modal.App(APP_NAME, tags=TAGS)


@app.function(
    image=image,
    gpu=GPU,
    cpu=CPU,
    memory=MEMORY_MIB,
    volumes={path: modal.Volume.from_name(name, create_if_missing=True) for path, name in VOLUMES.items()},
    secrets=[modal.Secret.from_dict({"HF_TOKEN": os.environ.get("HF_TOKEN") or None})],
    min_containers=MIN_CONTAINERS,
    max_containers=MAX_CONTAINERS,
    scaledown_window=SCALEDOWN_SECONDS,
    timeout=REQUEST_TIMEOUT_SECONDS,
    startup_timeout=STARTUP_TIMEOUT_SECONDS,
)
@modal.concurrent(max_inputs=MAX_INPUTS, target_inputs=TARGET_INPUTS)
@modal.web_server(PORT, startup_timeout=STARTUP_TIMEOUT_SECONDS)
def serve() -> None:
    import mgpux_shim

    mgpux_shim.serve()
