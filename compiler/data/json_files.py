"""JSON files: nested lists, records, columns, or an object of such tables."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

from droc.data.cells import quoted
from droc.data.choices import pick_one
from droc.data.levels import Levels
from droc.data.objects import check_shape, from_array, from_columns, index_names
from droc.data.selection import Source
from droc.data.tables import NAME_COLUMNS
from droc.data.text import decode
from droc.ir.errors import DataError
from droc.ir.labels import Names


def read_json(
    content: bytes, origin: str, columns: Sequence[str] | None, table: str | int | None
) -> Source:
    value = _parse(decode(content, origin, columns or ()), origin)
    if isinstance(value, dict) and not value:
        raise DataError(f"{origin} is empty")
    if table is not None and not isinstance(value, dict):
        raise DataError(f"`table =` does not apply to {origin}, which is no JSON object")
    if isinstance(value, dict) and (table is not None or _holds_tables(value, columns)):
        key = _choose(list(value), table, origin)
        value, origin = value[key], f"{origin}, table {quoted(key)}"
    if named := _named_columns(value, origin):
        header = Levels([named[0]])
        return from_columns(header, named[1], columns, origin, NAME_COLUMNS, _row_labels(value))
    if columns is not None:
        raise DataError(
            f"`columns =` does not apply to {origin}, whose columns have no names",
            hint="load the whole array and index it",
        )
    return from_array(value, origin)


def _parse(text: str, origin: str) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(result := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise DataError(f"{origin} has the key {quoted(key)} twice in one object")
        return result

    if not text.strip():
        raise DataError(f"{origin} is empty")
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise DataError(
            f"{origin}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})",
            hint="JSON is one value, with double quotes, no comments and no trailing commas",
        ) from None
    except (RecursionError, ValueError):
        raise DataError(f"{origin} has lists nested too deeply, or a number too long") from None


def _choose(keys: list[str], table: str | int | None, origin: str) -> str:
    try:
        return keys[pick_one(table, [[key] for key in keys], "table", origin)]
    except DataError as error:
        if table is None:
            error.hint = f"{error.hint}; if they are columns, name them with `columns = [...]`"
        raise


def _is_split(value: dict[str, Any]) -> bool:
    """Whether the object is a table in pandas' "split" form."""
    return value.keys() - {"index"} == {"columns", "data"} and isinstance(value["columns"], list)


def _is_records(value: Any) -> bool:
    return isinstance(value, list) and set(map(type, value)) == {dict}


def _holds_tables(value: dict[str, Any], columns: Sequence[str] | None) -> bool:
    """Whether the values of an object are tables to choose from, and not its columns."""
    if _is_split(value) or set(map(type, value.values())) == {dict} and columns is not None:
        return False
    return columns is None or any(map(_is_records, value.values()))


def _row_labels(value: Any) -> Names | None:
    """Those of pandas' "split" and "columns" forms."""
    if isinstance(value, dict) and _is_split(value):
        index = value.get("index")
        fits = isinstance(index, list) and len(index) == len(value["data"])
        return index_names([index]) if fits else None
    if isinstance(value, dict) and set(map(type, value.values())) == {dict}:
        return index_names([list(dict.fromkeys(k for column in value.values() for k in column))])
    return None


def _named_columns(value: Any, origin: str) -> tuple[list[str], list[Any]] | None:
    if _is_records(value):
        names = list(dict.fromkeys(key for record in value for key in record))
        check_shape((len(value), len(names)), origin)
        return names, [[record.get(name) for record in value] for name in names]
    if not isinstance(value, dict) or not value:
        return None
    if _is_split(value):
        names, rows = list(map(str, value["columns"])), value["data"]
        if not isinstance(rows, list) or any(
            not isinstance(row, list) or len(row) != len(names) for row in rows
        ):
            raise DataError(f'{origin}: each row of "data" needs a value for each of "columns"')
        check_shape((len(rows), len(names)), origin)
        return names, [list(column) for column in zip(*rows, strict=True)]
    if set(map(type, value.values())) == {dict}:  # each column maps row labels to values
        labels = list(dict.fromkeys(label for column in value.values() for label in column))
        check_shape((len(labels), len(value)), origin)
        return list(value), [[column.get(label) for label in labels] for column in value.values()]
    return list(value), [v if isinstance(v, list) else [v] for v in value.values()]
