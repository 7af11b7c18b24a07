"""What other packages add through entry points."""

from functools import cache
from typing import Any

from droc.ir.errors import DrocError


@cache
def plugins(group: str) -> dict[str, Any]:
    """The objects of a group, such as "droc.atoms", by their names."""
    from importlib.metadata import entry_points

    found = {}
    for entry in entry_points(group=group):
        try:
            found[entry.name] = entry.load()
        except Exception as fault:  # foreign code may raise anything
            raise DrocError(f"the plug-in `{entry.name}` failed to load: {fault}") from fault
    return found
