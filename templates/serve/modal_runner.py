"""An OpenAI-compatible API with keys on a Modal GPU, as exported by m-gpux.

Deploy it with `modal deploy modal_runner.py`, with HF_TOKEN set if the model is gated or private. `m-gpux serve`
then manages it like any other deployment. If it has a gate, each deploy makes a proxy token for that gate, and
`m-gpux stop` deletes them. If it has none, any request to its URL, even one without a key, wakes the GPU.
"""

import os
from pathlib import Path
from secrets import token_hex
from typing import Any

import modal

# The proxy checks keys and runs this command, which is set in mgpux_config.json:
#   vllm serve

APP_NAME: str = ...

# The settings of each function, under the names of Modal's decorators. The GPU's min_containers is 0 even with
# keep-warm, which a container turns on once its model has loaded.
FUNCTIONS: dict[str, dict[str, Any]] = ...

# m-gpux finds and prices the app by these, so keep them in step with the settings above.
TAGS: dict[str, str] = ...

# The CPU container that fetches the files of mgpux_weights.json before the deploy. Empty if there are none.
FETCH: dict[str, Any] = ...

BUILDER_VERSION: str = ...
GATE_VARIABLES: dict[str, str] = ...

# An older builder, which a workspace may have as its default, would make another image.
os.environ.setdefault("MODAL_IMAGE_BUILDER_VERSION", BUILDER_VERSION)


def make_credentials() -> tuple[dict[str, str | None], dict[str, str | None]]:
    """The variables with which a gate reaches its engine, and those by which the engine knows it."""
    if not modal.is_local():
        return {}, {}
    environment = modal.Environment.from_context().hydrate().name or ""
    tokens = modal.Workspace.from_context().proxy_tokens
    token = tokens.create(name=f"{APP_NAME} in {environment}")
    TAGS["m-gpux.proxy-token"] = token.token_id
    if any(each.token_id == token.token_id and each.scoped for each in tokens.list()):
        tokens.allow(token.token_id, environment)
    shared: dict[str, str | None] = {GATE_VARIABLES["secret"]: token_hex(32)}
    return {
        GATE_VARIABLES["tokenId"]: token.token_id,
        GATE_VARIABLES["tokenSecret"]: token.token_secret,
        **shared,
    }, shared


SECRETS = {"engine": [modal.Secret.from_dict({"HF_TOKEN": os.environ.get("HF_TOKEN") or None})], "gate": []}


def objects_of(function: dict[str, Any]) -> dict[str, Any]:
    image = modal.Image.from_registry(function["image"]["base"], add_python=function["image"].get("addPython"))
    for commands in function["image"]["layers"]:
        image = image.dockerfile_commands(commands)
    # mgpux_keys.json holds the hashes of the keys that were active at the export, and no key.
    for path in sorted(Path(__file__).parent.glob("mgpux_*.*")):
        image = image.add_local_file(path, f"/root/{path.name}")
    volumes = {path: modal.Volume.from_name(name, create_if_missing=True) for path, name in function["volumes"].items()}
    return {"image": image, "volumes": volumes, "secrets": SECRETS[function["role"]]}


def fetch_weights() -> None:
    """Waits until they are on the Volume, so that no GPU is paid to download them."""
    owner = modal.App.lookup(APP_NAME, create_if_missing=True)
    sandbox = modal.Sandbox.create(
        "python", "/root/mgpux_weights.py", app=owner, **objects_of(FETCH), **FETCH["sandbox"]
    )
    try:
        print(f"Fetching the weights on a CPU. `modal app logs {APP_NAME}` shows how far it is.")
        sandbox.wait()
        if sandbox.returncode:
            raise SystemExit("Cannot fetch the weights. That log says why.")
    finally:
        sandbox.terminate()


def shim() -> Any:
    """It is imported only in a container."""
    import mgpux_shim

    return mgpux_shim


if FETCH and modal.is_local():
    fetch_weights()
if len(FUNCTIONS) > 1:
    for role, variables in zip(("gate", "engine"), make_credentials(), strict=True):
        SECRETS[role].append(modal.Secret.from_dict(variables))

app = modal.App(APP_NAME, tags=TAGS)

if "Engine" in FUNCTIONS:

    @app.server(**objects_of(FUNCTIONS["Engine"]), **FUNCTIONS["Engine"]["server"])
    class Engine:
        @modal.enter(snap=FUNCTIONS["Engine"]["server"].get("enable_memory_snapshot", False))
        def load(self) -> None:
            self.sleeping = shim().before_snapshot()

        @modal.enter()
        def start(self) -> None:
            shim().start("engine", getattr(self, "sleeping", None))


if "Gate" in FUNCTIONS:

    @app.server(**objects_of(FUNCTIONS["Gate"]), **FUNCTIONS["Gate"]["server"])
    class Gate:
        @modal.enter()
        def enter(self) -> None:
            shim().start("gate")


if "serve" in FUNCTIONS:

    @app.function(**objects_of(FUNCTIONS["serve"]), **FUNCTIONS["serve"]["function"])
    @modal.concurrent(**FUNCTIONS["serve"]["concurrent"])
    @modal.web_server(**FUNCTIONS["serve"]["web_server"])
    def serve() -> None:
        shim().serve()
