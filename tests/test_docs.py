"""Every model, command and Python block of README.md and docs/*.md is run.

A page runs from top to bottom in a scratch folder of its own, which starts with a copy of
`examples/`. The first word after a fence says what the block is:

    dro       A model. It must solve to `optimal`.
    console   `$ command` lines, each followed by its output. A command with no output shown must
              exit with 0. `droc`, `cat`, `head -N`, `cd` and `> FILE` work. Commands that install,
              test or benchmark (pip, python, pytest, git and the like) are not run.
    sh        The same, with no `$` and no output.
    python    Executed. A page's blocks share one namespace.
    output    What the Python block above it printed.
    text, json, toml, csv, ...   Not run. A block must have some such word.

More words may follow, as in ```dro file=plan.dro status=infeasible

    file=NAME    Save the block for later ones. Under examples/ it must equal the file there.
    fragment     Do not run this block.
    needs=MODULE Run this block, and compare its output, only if the module is installed.
    status=NAME  The model has this status instead; `error` if it is refused.
    compile      The model is only compiled.

Output is compared word by word, whatever the spacing. Numbers agree to 1 part in 1,000, to 1e-6,
or to the last decimal shown. `...` stands for any text, also over several lines.
"""

import io
import os
import re
import shlex
import shutil
import textwrap
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import pytest

import droc
from droc.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOT_RUN = {"pip", "pipx", "uv", "python", "python3", "pytest", "git", "ruff", "mypy", "dask"}
NOT_RUN |= {"source", ".", "export", "sudo", "apt-get"}
MARKS = {"file", "fragment", "needs", "status", "compile"}
FENCE = re.compile(r"^( *)(`{3,})([^`\n]*)\n(.*?)^ *\2 *$", re.MULTILINE | re.DOTALL)
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
WORD = re.compile(rf"\.\.\.|{NUMBER}|\w+|\S")


@dataclass
class Block:
    line: int
    kind: str
    marks: dict
    text: str


def blocks(page):
    for found in FENCE.finditer(page):
        kind, *marks = found[3].split() or [""]
        line = page.count("\n", 0, found.start()) + 1
        marks = dict(mark.partition("=")[::2] for mark in marks)
        yield Block(line, kind, marks, textwrap.dedent(found[4]))


def same_word(shown, actual):
    if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, actual)):
        return shown == actual
    digits, _, exponent = shown.partition("e")
    decimals = len(digits.partition(".")[2])
    rounding = 0.5 * 10.0 ** (int(exponent or 0) - decimals) if decimals > 1 else 0
    return abs(float(shown) - float(actual)) <= max(1e-3 * abs(float(shown)), 1e-6, rounding)


def agrees(shown, actual):
    words = WORD.findall(actual)
    reached = {0}
    for word in WORD.findall(shown):
        if word == "..." and reached:
            reached = set(range(min(reached), len(words) + 1))
        else:
            reached = {at + 1 for at in reached if at < len(words) and same_word(word, words[at])}
    return len(words) in reached


def compare(shown, actual):
    assert agrees(shown, actual), f"the page shows\n{shown}\nbut the output is\n{actual}"


def run_program(program, *arguments):
    if program == "droc":
        try:
            return main(arguments)
        except SystemExit as stop:
            return stop.code
    if program == "cd":
        os.chdir(*arguments)
    else:
        assert program in ("cat", "head"), f"cannot run `{program}`; mark the block as a fragment"
        count = abs(int(arguments[-2])) if program == "head" else None
        print(*Path(arguments[-1]).read_text("utf-8").splitlines()[:count], sep="\n")
    return 0


def run_command(command, shown=""):
    words = shlex.split(command, comments=True)
    if not words or Path(words[0]).name in NOT_RUN or words[0] == ".":
        return
    assert not {"|", "&&", ";"} & set(words), f"write one command to a line: {command}"
    target = words[-1] if words[-2:-1] == [">"] else None
    screen = io.StringIO()
    output = io.StringIO() if target else screen
    with redirect_stdout(output), redirect_stderr(screen):
        status = run_program(*(words[:-2] if target else words))
    if target:
        Path(target).write_text(output.getvalue(), "utf-8")
    if shown.strip():
        compare(shown, screen.getvalue())
    else:
        assert status == 0, f"`{command}` exits with {status}:\n{screen.getvalue()}"


def run_console(text):
    before, *commands = re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.MULTILINE)
    assert not before.strip(), "a console block starts with `$ `"
    for command in commands:
        run_command(*command.split("\n", 1))


def run_model(block):
    given = {"path": block.marks["file"]} if "file" in block.marks else {"source": block.text}
    wanted = block.marks.get("status", "optimal")
    if wanted == "error":
        with pytest.raises(droc.DrocError):
            droc.solve(**given)
    elif "compile" in block.marks:
        droc.compile(**given)
    else:
        solution = droc.solve(**given)
        assert solution.status == wanted, str(solution)


def save(name, text):
    path = Path(name)
    if path.parts[0] == "examples":
        assert path.read_text("utf-8") == text, f"this is not the text of {name}"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, "utf-8")


class Page:
    def __init__(self):
        self.namespace, self.printed = {"__name__": "__main__"}, None

    def run(self, block):
        assert block.kind, "say after the fence what the block is: dro, console, python, text, ..."
        assert block.marks.keys() <= MARKS, f"the marks are {', '.join(sorted(MARKS))}"
        if "file" in block.marks:
            save(block.marks["file"], block.text)
        if block.kind == "python":
            self.printed = None
        needs = block.marks.get("needs")
        if "fragment" in block.marks or (needs and not find_spec(needs)):
            return
        if block.kind == "dro":
            run_model(block)
        elif block.kind == "console":
            run_console(block.text)
        elif block.kind in ("sh", "bash", "shell"):
            for command in block.text.replace("\\\n", "").splitlines():
                run_command(command)
        elif block.kind == "python":
            with redirect_stdout(io.StringIO()) as output:
                exec(block.text, self.namespace)
            self.printed = output.getvalue()
        elif block.kind == "output" and self.printed is not None:
            compare(block.text, self.printed)


def faults(text, folder):
    shutil.copytree(ROOT / "examples", folder / "examples")
    page, found = Page(), []
    with chdir(folder):
        for block in blocks(text):
            try:
                page.run(block)
            except (Exception, pytest.fail.Exception) as fault:
                found.append(f"line {block.line}: {type(fault).__name__}: {fault}")
    return found


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_page_runs_as_shown(path, tmp_path):
    if found := faults(path.read_text("utf-8"), tmp_path):
        pytest.fail("\n\n".join(f"{path.name}, {fault}" for fault in found), pytrace=False)


MODEL = "```dro file=m.dro\nvar x >= 2.5\nminimize x\n```\n"


@pytest.mark.parametrize(
    ("page", "holds"),
    [
        (MODEL + "```console\n$ droc solve m.dro\nstatus optimal\n...\nx = 2.5001\n```", True),
        (MODEL + "```console\n$ droc solve m.dro\n...\nx = 2.51\n```", False),
        (MODEL + "```console\n$ droc solve m.dro\nstatus optimal\n```", False),
        (MODEL + "```sh\npip install droc\ndroc check m.dro > said\ncat said\n```", True),
        ("```sh\ndroc solve missing.dro\n```", False),
        ("```sh\ndroc solve --no-such-option\n```", False),
        ("```dro\nminimize x\n```", False),
        ("```dro fragment\nminimize x\n```", True),
        ("```dro status=error\nminimize x\n```", True),
        ("```dro status=error\nvar x >= 0\nminimize x\n```", False),
        ("```dro\nvar x\nminimize x\n```", False),
        ("```dro file=examples/newsvendor.dro\nvar x >= 0\nminimize x\n```", False),
        ("```python\na = 1\n```\n```python\nprint(a / 3)\n```\n```output\n0.33\n```", True),
        ("```python\nprint(1 / 3)\n```\n```output\n0.34\n```", False),
        ("```python needs=no_such_module\n1 / 0\n```\n```output\n1\n```", True),
        ("```python needs=droc\n1 / 0\n```", False),
        ("```\ndroc solve m.dro\n```", False),
    ],
)
def test_a_wrong_page_is_noticed(page, holds, tmp_path):
    assert (faults(page, tmp_path) == []) == holds
