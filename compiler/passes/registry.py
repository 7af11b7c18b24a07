"""What is loaded by name: the rules of each kind of structure, and what other packages add.

Loading by name keeps `passes` from importing the code built on it, and spares a model the import
of what it does not use.
"""

from collections.abc import Iterable
from functools import cache
from pkgutil import resolve_name
from typing import Any

from droc.ir.sets import Structure
from droc.passes.rule import Rule


def rules(table: str, structures: Iterable[Structure]) -> list[Rule[..., Any]]:
    """The rules that these structures add to a table, each once."""
    names = dict.fromkeys(own.rules[table] for own in structures if table in own.rules)
    return [rule for name in names for rule in _loaded(name)]


def hook(name: str, structure: Structure) -> Any | None:
    """What the structure's kind gives under this name, if anything."""
    return _loaded(structure.rules[name]) if name in structure.rules else None


_loaded = cache(resolve_name)
