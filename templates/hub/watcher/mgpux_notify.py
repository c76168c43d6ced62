"""Posts one message in a form that ntfy, Slack and Discord all take."""

import http.client
import json
import time
from urllib.parse import urlsplit

TIMEOUT_SECONDS = 10
PAUSES_SECONDS = (0, 1, 4)
HEADERS = {
    "Content-Type": "application/json",
    # Discord refuses a request that has no agent of its own.
    "User-Agent": "m-gpux",
    # With these two, ntfy shows one field, and not the whole JSON.
    "X-Template": "yes",
    "X-Message": "{{.text}}",
}


def post(url: str, message: str) -> str:
    """Returns what went wrong, if anything did. The address is a secret, so that never repeats it."""
    parts = urlsplit(url)
    connect = http.client.HTTPSConnection if parts.scheme == "https" else http.client.HTTPConnection
    # Slack reads `text`, and Discord `content`.
    body = json.dumps({"text": message, "content": message})
    failure = ""
    for pause in PAUSES_SECONDS:
        time.sleep(pause)
        connection = connect(parts.netloc, timeout=TIMEOUT_SECONDS)
        try:
            connection.request("POST", parts.path + (parts.query and f"?{parts.query}"), body, HEADERS)
            status = connection.getresponse().status
        except (OSError, http.client.HTTPException) as error:
            failure = f"it cannot be reached ({type(error).__name__})"
            continue
        finally:
            connection.close()
        failure = "" if status < 300 else f"it answered with status {status}"
        if status < 500 and status != 429:
            break
    return failure
