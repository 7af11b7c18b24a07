"""The types of `droc.modelling`, for editors. `python -m droc.modelling.stub` rewrites them."""

import re
from pathlib import Path

import droc.modelling
from droc.atoms.table import GROUP
from droc.frontend.vocabulary import Word
from droc.ir.plugins import plugins
from droc.modelling.words import FACT_GROUP, entries

FILE = Path(__file__).with_name("__init__.pyi")
_HEAD = """\
# Written by `python -m droc.modelling.stub`, from the tables of the language.
# ruff: noqa
# fmt: off
from collections.abc import Callable
from os import PathLike

from droc.modelling.expression import Condition as Condition, Expression as Expression, Operand
from droc.modelling.model import Model as Model, Regime as Regime
from droc.modelling.words import Expectation, Infimum, Probability, each as each

E: Expectation
P: Probability
inf: Infimum
pi: float

def __getattr__(name: str) -> Callable[..., Expression]: ...
"""
_TYPES = {"U": "Callable[[Expression], Operand]", "file": "str | PathLike[str]"}


def stub() -> str:
    left_out = {"E", "P", "inf", *plugins(GROUP), *plugins(FACT_GROUP)}
    words = {word: entry for word, entry in sorted(entries().items()) if word not in left_out}
    exported = [word for word in droc.modelling.__all__ if word not in left_out - {"E", "P", "inf"}]
    definitions = (_definition(word, entry) for word, entry in words.items())
    return "\n".join([_HEAD, *definitions, f"__all__ = {exported!r}\n"])


def _definition(word: str, entry: Word) -> str:
    needed, _, optional = entry.signature.removeprefix(word).partition("[")
    parameters = ["*args: Operand"] * ("..." in needed)
    parameters += [f"{p}: {_TYPES.get(p, 'Operand')}" for p in re.findall(r"\w+", needed)]
    parameters += [f"{p}: Operand | None = None" for p in re.findall(r"\w+", optional)]
    summary = entry.summary.replace("\\", "\\\\").replace('"', '\\"')
    return f'def {word}({", ".join(parameters)}) -> Expression:\n    """{summary}"""\n'


if __name__ == "__main__":
    FILE.write_text(stub(), encoding="utf-8")
