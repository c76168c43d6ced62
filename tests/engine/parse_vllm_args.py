"""Gives each command line in the JSON on stdin to vLLM's own parser and start-up checks, and loads no model.

The last line of output is a JSON object with vLLM's version, its variables, and for each command its error or null.
"""

import contextlib
import io
import json
import sys

import vllm
import vllm.envs
from vllm.entrypoints.cli.serve import ServeSubcommand
from vllm.reasoning import ReasoningParserManager
from vllm.tool_parsers import ToolParserManager
from vllm.utils.argparse_utils import FlexibleArgumentParser


def error_of(parser: FlexibleArgumentParser, command: list[str]) -> str | None:
    try:
        with contextlib.redirect_stderr(io.StringIO()) as complaint:
            args = parser.parse_args(command[1:])
        ServeSubcommand().validate(args)
    except SystemExit:
        return complaint.getvalue().splitlines()[-1]
    except (TypeError, ValueError) as error:
        return str(error)
    # vLLM looks these names up only as the server starts.
    for name, manager in ((args.tool_call_parser, ToolParserManager), (args.reasoning_parser, ReasoningParserManager)):
        if name and name not in manager.list_registered():
            return f"no parser {name}"
    return None


def main() -> None:
    parser = FlexibleArgumentParser()
    ServeSubcommand().subparser_init(parser.add_subparsers(dest="subparser"))
    errors = [error_of(parser, command) for command in json.load(sys.stdin)]
    print(
        json.dumps({"version": vllm.__version__, "variables": list(vllm.envs.environment_variables), "errors": errors})
    )


if __name__ == "__main__":
    main()
