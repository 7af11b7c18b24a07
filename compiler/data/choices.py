"""Finding the column, table or sheet that the user named."""

from collections.abc import Sequence

from droc.data.cells import folded, quoted
from droc.ir.errors import DataError, did_you_mean

_LONGEST_LIST = 30


def listing(items: Sequence[str]) -> str:
    more = len(items) - _LONGEST_LIST
    return ", ".join(items[:_LONGEST_LIST]) + (f" and {more} more" if more > 0 else "")


def matches(wanted: str, names: Sequence[str]) -> list[int]:
    """Where a name stands: as written, or else in another letter case or spacing."""
    exact = [at for at, name in enumerate(names) if name == wanted]
    key = folded(wanted)
    return exact or [at for at, name in enumerate(names) if folded(name) == key]


def pick_columns(wanted: Sequence[str], names: Sequence[str], origin: str) -> list[int]:
    """The positions of the wanted columns, in the order asked for."""
    places: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        places.setdefault(name, []).append(at)
    picked = []
    for name in wanted:
        found = places.get(name) or matches(name, names)
        if not found:
            known = listing([quoted(other) for other in names if other])
            raise DataError(
                f"{origin} has no column {quoted(name)}; its columns are {known}",
                hint=did_you_mean(name, names),
            )
        if len(found) > 1:
            raise DataError(
                f"{origin} has {len(found)} columns named {quoted(name)}",
                hint="give the columns different names",
            )
        picked += found
    return picked


def pick_one(
    wanted: str | int | None, titles: Sequence[Sequence[str]], option: str, origin: str
) -> int:
    """The position of the table or sheet meant. Each is known by any line of its title."""
    if wanted is None and len(titles) == 1:
        return 0
    if isinstance(wanted, int) and 0 <= wanted < len(titles):
        return wanted
    hint = f"choose one with `{option} =` and its name or position, such as `{option} = 0`"
    if wanted is None:
        problem = f"holds several {option}s"
    elif isinstance(wanted, int):
        problem = f"has no {option} at position {wanted}"
    else:
        owners = [at for at, lines in enumerate(titles) for _ in range(len(lines) + 1)]
        names = [name for lines in titles for name in (*lines, " ".join(lines))]
        found = {owners[at] for at in matches(wanted, names)}
        if len(found) == 1:
            return found.pop()
        problem = f"has {'more than one' if found else 'no'} {option} called {quoted(wanted)}"
        hint = hint if found else did_you_mean(wanted, names) or hint
    raise DataError(f"{origin} {problem}: {_menu(titles)}", hint=hint)


def _menu(titles: Sequence[Sequence[str]]) -> str:
    """Each position, with the first line of its title that no other title has."""
    owners: dict[str, set[int]] = {}
    for at, lines in enumerate(titles):
        for line in lines:
            owners.setdefault(line, set()).add(at)
    shown = [min(lines, key=lambda line: len(owners[line]), default="") for lines in titles]
    return listing([f"{at} {quoted(t) if t else '(no title)'}" for at, t in enumerate(shown)])
