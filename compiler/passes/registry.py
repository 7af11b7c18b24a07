"""What is loaded by name: the words and the rules of each kind of structure.

Loading by name keeps `passes` from importing the code built on it, and spares a model the import
of what it does not use.
"""

from collections.abc import Iterable
from functools import cache
from pkgutil import resolve_name
from typing import Any

from droc.ir.plugins import plugins
from droc.ir.sets import Structure
from droc.passes.rule import Rule

# The folder of `ambiguity` whose `facts.py` reads each word.
LAWS = {"rows": "scenarios", "empirical": "scenarios", "sos_density": "density"}
FACTS = {
    "wasserstein": "wasserstein",
    "gelbrich": "gelbrich",
    "symmetric": "symmetry",
    "unimodal": "unimodal",
    "monotone": "unimodal",
    "marginals": "density",
    **dict.fromkeys(("prob", "kl", "burg", "chi2", "pearson", "hellinger"), "scenarios"),
    **dict.fromkeys(("variation", "chi", "cressie_read", "ks", "kuiper"), "scenarios"),
    **dict.fromkeys(("cramer_von_mises", "watson", "anderson_darling"), "scenarios"),
    "confidence": "scenarios",
}


def fact(word: str) -> Any | None:
    """The `Fact` that reads a word. Other packages are searched only for an unknown one."""
    if kind := FACTS.get(word) or LAWS.get(word):
        return _loaded(f"droc.ambiguity.{kind}.facts:FACTS")[word]
    return plugins("droc.structures").get(word)


def rules(table: str, structures: Iterable[Structure]) -> list[Rule[..., Any]]:
    """The rules that these structures add to a table, each once."""
    names = dict.fromkeys(own.rules[table] for own in structures if table in own.rules)
    return [rule for name in names for rule in _loaded(name)]


def hook(name: str, structure: Structure) -> Any | None:
    """What the structure's kind gives under this name, if anything."""
    return _loaded(structure.rules[name]) if name in structure.rules else None


_loaded = cache(resolve_name)
