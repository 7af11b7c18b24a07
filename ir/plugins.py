"""What other packages add through entry points."""

from collections.abc import Callable
from functools import cache
from typing import Any

from droc.ir.errors import DrocError


def entries(group: str) -> dict[str, Callable[[], Any]]:
    """For each name in a group, such as "droc.atoms", the function that imports its object."""
    from importlib.metadata import entry_points

    return {entry.name: entry.load for entry in entry_points(group=group)}


def loaded(name: str, load: Callable[[], Any], error: type[DrocError] = DrocError) -> Any:
    try:
        return load()
    except Exception as fault:  # foreign code may raise anything
        raise error(f"the plug-in `{name}` failed to load: {fault}") from fault


@cache
def plugins(group: str) -> dict[str, Any]:
    """The objects of a group, by their names."""
    return {name: loaded(name, load) for name, load in entries(group).items()}
