"""The command line's `--set NAME=VALUE`."""

import json

from droc.data.objects import as_array
from droc.ir.arrays import Array
from droc.ir.errors import DataError


def parse_setting(text: str) -> tuple[str, Array]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), as_array(json.loads(value), name)
    except ValueError:
        raise DataError(f"cannot read `{text}` as NAME=VALUE") from None
