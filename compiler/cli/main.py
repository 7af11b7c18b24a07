"""Parsing the command line, and turning every fault into a message and an exit status."""

import argparse
import io
import json
import os
import sys
from collections.abc import Sequence
from typing import Any

from droc.cli import examples, explain, inspect, solve, sweep
from droc.cli.arguments import FAULT, INTERRUPTED, NO_OPTIMUM
from droc.ir.errors import DrocError, EmptySetError, LimitError


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(argv)
    try:
        status: int = args.run(args)
        sys.stdout.flush()
    except DrocError as error:
        return _report(args, error)
    except MemoryError:
        return _report(args, LimitError("this model needs more memory than the machine has"))
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        # The reader has gone; keep the interpreter's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAULT
    except Exception as error:
        if os.environ.get("DROC_TRACEBACK"):
            raise
        hint = "this is a defect of droc; set DROC_TRACEBACK=1 for the details to report"
        return _report(
            args, DrocError(f"internal error: {type(error).__name__}: {error}", hint=hint)
        )
    return status


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"droc {version('droc')}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    summary = "Compile distributionally robust optimization models to conic programs."
    parser = argparse.ArgumentParser(prog="droc", description=summary)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (solve, inspect, explain, sweep, examples):
        module.register(commands)
    return parser


def _report(args: argparse.Namespace, error: DrocError) -> int:
    empty = isinstance(error, EmptySetError)
    if args.json:
        message = "; ".join([error.message, *error.notes, *filter(None, [error.hint])])
        content = {"message": message, "line": error.line, "column": error.column}
        print(json.dumps({"status": "empty_ambiguity_set" if empty else "error", "error": content}))
    else:
        print(f"error: {error}", file=sys.stderr)
    return NO_OPTIMUM if empty else FAULT
