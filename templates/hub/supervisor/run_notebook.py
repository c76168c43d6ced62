"""Runs a notebook in place: run_notebook.py NOTEBOOK [OPTION...], with the options of nbconvert.

It prints each cell's output as it comes, and saves after each cell.
"""

# mypy: allow-untyped-calls

import asyncio
import json
import re
import signal
import sys
import warnings
from pathlib import Path
from typing import Any

import nbformat
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError
from nbconvert.nbconvertapp import NbConvertApp
from nbconvert.preprocessors import ExecutePreprocessor
from nbformat import NotebookNode

COLOUR = re.compile(r"\x1b\[[\d;]*m")
INTERRUPTED_EXIT_CODE = 130


class Runner(ExecutePreprocessor):
    path: Path
    stopping = False

    def output(self, outs: list[NotebookNode], msg: dict[str, Any], display_id: str | None, cell_index: int) -> Any:
        content = msg["content"]
        if msg["msg_type"] == "stream":
            print(content["text"], end="", file=sys.stderr if content["name"] == "stderr" else sys.stdout)
        elif msg["msg_type"] == "error":
            print(COLOUR.sub("", "\n".join(content["traceback"])), file=sys.stderr)
        elif text := content.get("data", {}).get("text/plain"):
            print(text)
        return super().output(outs, msg, display_id, cell_index)

    def preprocess_cell(self, cell: NotebookNode, resources: Any, index: int) -> Any:
        if self.stopping:
            sys.exit(INTERRUPTED_EXIT_CODE)
        try:
            return super().preprocess_cell(cell, resources, index)
        except (CellExecutionError, CellTimeoutError):
            sys.exit(f"m-gpux: cell {index + 1} of {self.path.name} failed; the outputs so far are saved")
        except DeadKernelError:
            sys.exit(f"m-gpux: the kernel died in cell {index + 1}, most likely because it ran out of memory")
        finally:
            if cell.cell_type == "code":
                self.save()

    def take_signals(self, **_: object) -> None:
        """nbclient would shut the kernel down. The kernel gets a signal of its own, and its cell may want to save."""
        loop = asyncio.get_running_loop()
        loop.remove_signal_handler(signal.SIGTERM)
        loop.add_signal_handler(signal.SIGINT, setattr, self, "stopping", True)

    def save(self) -> None:
        draft = self.path.with_name(".m-gpux-0.tmp")
        draft.write_text(nbformat.v4.writes(self.nb) + "\n", encoding="utf-8")
        draft.replace(self.path)


def read(path: Path) -> NotebookNode:
    """JSON's own reader knows UTF-16 and byte-order marks. Outputs of an earlier run would pass for this one's."""
    try:
        notebook: NotebookNode = nbformat.convert(nbformat.reader.reads(json.dumps(json.loads(path.read_bytes()))), 4)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.update(outputs=[], execution_count=None)
    except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
        sys.exit(f"m-gpux: cannot read {path.name} as a notebook: {error}")
    return notebook


def main() -> None:
    warnings.simplefilter("ignore")
    path = Path(sys.argv[1]).resolve()
    options = NbConvertApp()
    options.parse_command_line(sys.argv[2:])
    runner = Runner(config=options.config)
    # The kernel that a notebook names is one of the machine that saved it.
    runner.kernel_name = runner.kernel_name or "python3"
    name = options.output_base.format(notebook_name=path.stem).removesuffix(".ipynb")
    runner.path = path if name == path.stem else path.parent / f"{name}.ipynb"
    runner.on_notebook_start = runner.take_signals
    runner.preprocess(read(path), {"metadata": {"path": str(path.parent)}})
    runner.save()


if __name__ == "__main__":
    main()
