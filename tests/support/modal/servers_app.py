"""An app for the stand-in's own tests, which Modal's Python client deploys: a web Function and a Server."""

import json
import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import modal

SETTINGS = Path(__file__).with_name("mgpux_gate.json")

app = modal.App("pair")
image = modal.Image.from_registry("python:3.12-slim").add_local_file(SETTINGS, "/root/mgpux_gate.json")


class Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        engine = modal.Server.from_name("pair", "Engine")
        print(f"asked {self.path}", flush=True)
        if self.path == "/warm":
            engine.autoscaler.update(min_containers=1)
        if self.path == "/until-closed":
            self.rfile.read(1)
            print("the client left", flush=True)
            return
        while self.path == f"/hang/{os.environ['MODAL_TASK_ID']}":
            time.sleep(1)
        answer = {"task": os.environ["MODAL_TASK_ID"], "secret": os.environ.get("SECRET"), "engine": engine.get_url()}
        self.send_response(200)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())


def listen() -> None:
    settings = json.loads(SETTINGS.read_text())
    server = ThreadingHTTPServer((settings["host"], settings["port"]), Handler)
    threading.Thread(target=server.serve_forever, daemon=True).start()


@app.function(image=image, secrets=[modal.Secret.from_dict({"SECRET": "of the front"})])
@modal.concurrent(max_inputs=10)
@modal.web_server(8000, startup_timeout=120)
def serve() -> None:
    listen()


@app.server(image=image, gpu="L4", port=8000, startup_timeout=120)
class Engine:
    @modal.enter()
    def start(self) -> None:
        listen()

    @modal.exit()
    def stop(self) -> None:
        print("the exit method ran", flush=True)
