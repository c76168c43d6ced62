"""Starts Modal's real container runtime on a deployed function: boot.py ROOT FUNCTION_ID PORT

In the folder ROOT, `request` holds the FunctionCreate request as it came over the wire, and `layout` the app's layout.
"""

import os
import runpy
import sys
from pathlib import Path

import modal._runtime.asgi
import modal._runtime.gpu_memory_snapshot
from modal_proto import api_pb2


def main() -> None:
    root, function_id, port = sys.argv[1:]
    Path(root, "pid").write_text(str(os.getpid()))
    request = api_pb2.FunctionCreateRequest.FromString(Path(root, "request").read_bytes())
    function = request.function
    if function.is_server:
        function.http_config.port = int(port)
    elif function.webhook_config.type:
        function.webhook_config.web_server_port = int(port)

    # Modal's own side sets these, from what the client asked for.
    function.is_checkpointing_function = function.checkpointing_enabled
    function._experimental_enable_gpu_snapshot = function.experimental_options.get("enable_gpu_snapshot") == "True"
    modal._runtime.gpu_memory_snapshot.RUNTIME_CHECKPOINT_WAIT_PATH = str(Path(root, "checkpoint"))

    layout = api_pb2.AppGetLayoutResponse.FromString(Path(root, "layout").read_bytes()).app_layout
    layout.objects.extend(api_pb2.Object(object_id=each.object_id) for each in function.object_dependencies)
    arguments = api_pb2.ContainerArguments(
        task_id=os.environ["MODAL_TASK_ID"],
        function_id=function_id,
        app_id=request.app_id,
        function_def=function,
        environment_name=os.environ["MODAL_ENVIRONMENT"],
        app_layout=layout,
        checkpoint_id="ch-1" if function.checkpointing_enabled else None,
    )
    Path(os.environ["MODAL_CONTAINER_ARGUMENTS_PATH"]).write_bytes(arguments.SerializeToString())

    # The runtime would connect to the address of eth0.
    modal._runtime.asgi.get_ip_address = lambda _interface: "127.0.0.1"
    runpy.run_module("modal._container_entrypoint", run_name="__main__")


if __name__ == "__main__":
    main()
