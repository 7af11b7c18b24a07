"""`droc examples`"""

import argparse
import os
import re
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

from droc.cli.arguments import DONE, add_command, emit
from droc.ir.errors import DrocError, did_you_mean
from droc.ir.source import printable

if TYPE_CHECKING:
    from importlib.resources.abc import Traversable


def register(commands: Any) -> None:
    parser = add_command(commands, "examples", _examples, "list the examples, or copy one out")
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example to copy")
    parser.add_argument(
        "folder", nargs="?", default=".", metavar="FOLDER", help="where to; by default, here"
    )


def _examples(args: argparse.Namespace) -> int:
    from importlib.resources import files

    shelf = files("droc.examples")
    models = {
        entry.name.removesuffix(".dro"): entry.read_text("utf-8")
        for entry in sorted(shelf.iterdir(), key=lambda entry: entry.name)
        if entry.name.endswith(".dro")
    }
    if args.name is None:
        _list(args, models)
        return DONE
    name = args.name.removesuffix(".dro")
    if name not in models:
        hint = did_you_mean(name, models) or "`droc examples` lists them"
        raise DrocError(f"there is no example `{name}`", hint=hint)
    # A file that only a comment names, such as held-out data, belongs to the example too.
    named = dict.fromkeys([f"{name}.dro", *re.findall(r"\w+\.csv", models[name])])
    sources = [shelf / file for file in named if (shelf / file).is_file()]
    paths = [str(path) for path in _copy(sources, Path(args.folder))]
    lines = [f"copied {', '.join(paths)}", f"try: droc solve {shlex.quote(paths[0])}"]
    emit(args, {"status": "written", "files": paths}, lambda: "\n".join(map(printable, lines)))
    return DONE


def _list(args: argparse.Namespace, models: dict[str, str]) -> None:
    summaries = {name: text.partition("\n")[0].lstrip("# ") for name, text in models.items()}
    width = max(map(len, models))
    lines = [f"{name:<{width}}  {summary}" for name, summary in summaries.items()]
    lines += ["", "copy one, with its data: droc examples NAME [FOLDER]"]
    listed = [{"name": name, "summary": summary} for name, summary in summaries.items()]
    emit(args, {"examples": listed}, lambda: "\n".join(lines))


def _copy(sources: "list[Traversable]", folder: Path) -> list[Path]:
    """All the files or none. One that is already there must be the same, and is left alone."""
    contents = {folder / source.name: source.read_bytes() for source in sources}
    made: list[Path] = []
    try:
        present = [path for path in contents if os.path.lexists(path)]
        for path in present:
            if not path.is_file() or path.read_bytes() != contents[path]:
                raise DrocError(
                    f"`{path}` already exists, so nothing was copied",
                    hint="name another folder: droc examples NAME FOLDER",
                )
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            if path not in present:
                with path.open("xb") as file:
                    made.append(path)
                    file.write(content)
    except OSError as error:
        for path in made:
            path.unlink()
        raise DrocError(f"cannot copy into `{folder}`: {error.strerror}") from None
    return list(contents)
