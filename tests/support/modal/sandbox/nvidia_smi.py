"""Answers a query as nvidia-smi does, from a JSON list of GPUs: nvidia_smi.py FILE --query-gpu=... --format=..."""

import json
import sys
from pathlib import Path


def main() -> int:
    gpus = json.loads(Path(sys.argv[1]).read_text())
    options = {name: value.split(",") for name, _, value in (word.partition("=") for word in sys.argv[2:])}
    fields, form = options["--query-gpu"], options["--format"]
    for field in fields:
        if field not in gpus[0]:
            print(f'Field "{field}" is not a valid field to query.')
            return 2
    if "noheader" not in form:
        print(", ".join(fields))
    for gpu in gpus:
        cells = [gpu[field] for field in fields]
        if "nounits" in form:
            cells = [cell.removesuffix(" MiB").removesuffix(" %").removesuffix(" W") for cell in cells]
        print(", ".join(cells))
    return 0


if __name__ == "__main__":
    sys.exit(main())
