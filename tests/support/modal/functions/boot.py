"""Starts Modal's real container runtime on a deployed function: boot.py REQUEST_FILE FUNCTION_ID PORT

REQUEST_FILE holds the FunctionCreate request as it came over the wire.
"""

import os
import runpy
import sys
from pathlib import Path

import modal._runtime.asgi
from modal_proto import api_pb2


def main() -> None:
    request_path, function_id, port = sys.argv[1:]
    request = api_pb2.FunctionCreateRequest.FromString(Path(request_path).read_bytes())
    function = request.function
    function.webhook_config.web_server_port = int(port)

    metadata = api_pb2.FunctionHandleMetadata(function_name=function.function_name)
    objects = [api_pb2.Object(object_id=each.object_id) for each in function.object_dependencies]
    objects.append(api_pb2.Object(object_id=function_id, function_handle_metadata=metadata))
    arguments = api_pb2.ContainerArguments(
        task_id=os.environ["MODAL_TASK_ID"],
        function_id=function_id,
        app_id=request.app_id,
        function_def=function,
        environment_name=os.environ["MODAL_ENVIRONMENT"],
        app_layout=api_pb2.AppLayout(objects=objects, function_ids={function.function_name: function_id}),
    )
    Path(os.environ["MODAL_CONTAINER_ARGUMENTS_PATH"]).write_bytes(arguments.SerializeToString())

    # The runtime would connect to the address of eth0.
    modal._runtime.asgi.get_ip_address = lambda _interface: "127.0.0.1"
    runpy.run_module("modal._container_entrypoint", run_name="__main__")


if __name__ == "__main__":
    main()
