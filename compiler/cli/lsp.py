"""`droc lsp`"""

import argparse
import os
import shutil
import sys
from importlib.util import find_spec
from typing import Any

from droc.cli.arguments import DONE, write
from droc.ir.errors import DrocError
from droc.ir.source import printable


def register(commands: Any) -> None:
    summary = "run the language server, on standard input and output"
    parser = commands.add_parser("lsp", help=summary, description=summary)
    parser.set_defaults(run=_lsp, json=False)
    parser.add_argument("--stdio", action="store_true", help="the default; some editors pass it")
    parser.add_argument(
        "--vscode", metavar="FOLDER", help="instead, write the VS Code extension to a new folder"
    )


def _lsp(args: argparse.Namespace) -> int:
    if args.vscode is not None:
        _write_extension(args.vscode)
        return DONE
    if not find_spec("pygls"):
        raise DrocError("the language server needs pygls", hint='run `pip install "droc[lsp]"`')
    from droc.backends.process import output_to_standard_error
    from droc.editor.server import serve

    # Recording values adds a frame to each level of an expression.
    sys.setrecursionlimit(2 * sys.getrecursionlimit())
    responses = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    with output_to_standard_error:  # a plug-in that prints must not break the protocol
        serve(sys.stdin.buffer, responses)
    return DONE


def _write_extension(folder: str) -> None:
    from droc.editor.highlighting import EXTENSION

    if os.path.lexists(folder):
        raise DrocError(f"`{folder}` already exists", hint="name a new folder")
    try:
        os.makedirs(folder)
        try:
            for file in filter(os.path.isfile, EXTENSION.iterdir()):
                shutil.copyfile(file, os.path.join(folder, file.name))
        except BaseException:
            shutil.rmtree(folder)
            raise
    except OSError as error:
        raise DrocError(f"cannot write `{folder}`: {error.strerror}") from None
    write(f"wrote {printable(folder)}; run `npm install` in it\n")
