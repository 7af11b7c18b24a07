"""Parsing the command line, and turning every fault into a message and an exit status."""

import argparse
import errno
import io
import json
import os
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from droc.cli import examples, explain, inspect, lsp, solve, sweep, tune
from droc.cli.arguments import FAULT, INTERRUPTED, NO_OPTIMUM, OutputError, write
from droc.ir.errors import DrocError, EmptySetError, LimitError
from droc.ir.source import printable
from droc.startup import exit_on_interrupt


def main(argv: Sequence[str] | None = None) -> int:
    _prepare_streams()
    try:
        return _run(sys.argv[1:] if argv is None else argv)
    except OutputError as error:
        # Keep the interpreter's last flush from complaining.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno != errno.EPIPE:  # a reader that has gone needs no telling
            print(f"error: cannot write to standard output: {error.strerror}", file=sys.stderr)
        return FAULT


def _prepare_streams() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # closed by the caller
            setattr(sys, name, io.StringIO())
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _run(argv: Sequence[str]) -> int:
    try:
        with exit_on_interrupt():
            args = _parser().parse_args(argv)
        return _command(args)
    except _Misuse as misuse:
        if "--json" in argv:
            _write_json(DrocError(misuse.message))
        argparse.ArgumentParser.error(misuse.parser, printable(misuse.message))


def _command(args: argparse.Namespace) -> int:
    try:
        status: int = args.run(args)
    except (OutputError, _Misuse):
        raise
    except DrocError as error:
        return _report(args, error)
    except MemoryError:
        return _report(args, LimitError("this model needs more memory than the machine has"))
    except KeyboardInterrupt:
        if args.json:
            _write_json(DrocError("interrupted"))
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("DROC_TRACEBACK"):
            raise
        hint = "this is a defect of droc; set DROC_TRACEBACK=1 for the details to report"
        return _report(
            args, DrocError(f"internal error: {type(error).__name__}: {error}", hint=hint)
        )
    return status


class _Misuse(Exception):
    def __init__(self, parser: argparse.ArgumentParser, message: str) -> None:
        self.parser, self.message = parser, message


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise _Misuse(self, message)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        write(f"droc {version('droc')}\n")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    summary = "Compile distributionally robust optimization models to conic programs."
    parser = _Parser(prog="droc", description=summary)
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (solve, inspect, explain, sweep, tune, examples, lsp):
        module.register(commands)
    return parser


def _report(args: argparse.Namespace, error: DrocError) -> int:
    if args.json:
        _write_json(error)
    else:
        print(f"error: {error}", file=sys.stderr)
    return NO_OPTIMUM if isinstance(error, EmptySetError) else FAULT


def _write_json(error: DrocError) -> None:
    status = "empty_ambiguity_set" if isinstance(error, EmptySetError) else "error"
    message = "; ".join([error.message, *error.notes, *filter(None, [error.hint])])
    content = {"message": message, "line": error.line, "column": error.column}
    write(json.dumps({"status": status, "error": content}) + "\n")
