"""A page of the kind that Gradio serves: on localhost only, with a WebSocket that checks its origin, and a poll."""

import asyncio
import sys

from tornado.web import Application, RequestHandler
from tornado.websocket import WebSocketHandler

PAGE = """<!doctype html><link rel="icon" href="data:,"><input><output></output><script>
const socket = new WebSocket(`wss://${location.host}/socket`);
socket.onopen = () => document.querySelector("input").oninput = ({ target }) => socket.send(target.value);
socket.onmessage = ({ data }) => document.querySelector("output").textContent = data;
setInterval(() => fetch("/", { method: "POST", body: "poll" }).catch(() => {}), 300);
</script>"""


class Page(RequestHandler):
    def get(self) -> None:
        self.write(PAGE)

    def post(self) -> None:
        proto = self.request.headers["X-Forwarded-Proto"]
        self.write({"bytes": len(self.request.body), "uri": self.request.uri, "proto": proto})


class Shout(WebSocketHandler):
    def on_message(self, message: str | bytes) -> None:
        self.write_message(message.upper())


async def main() -> None:
    Application([("/", Page), ("/socket", Shout)]).listen(int(sys.argv[1]), "127.0.0.1")
    await asyncio.Event().wait()


asyncio.run(main())
