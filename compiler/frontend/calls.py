"""Matching a call's arguments to a Python function's parameters."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

from droc.ir.errors import ModelError, did_you_mean


@dataclass(frozen=True)
class Function:
    """A function of the language. `build` takes the symbols, and then its arguments."""

    build: Callable[..., Any]
    summary: str
    is_entrywise: bool = False


def signature(name: str, function: Callable[..., Any]) -> str:
    """The call as a model writes it, with optional arguments in brackets."""
    names, required, variadic = _parameters(function)
    needed = ", ".join(["..."] * variadic + names[:required])
    return f"{name}({needed}{''.join(f'[, {each}]' for each in names[required:])})"


def call(
    name: str,
    function: Callable[..., Any],
    first: object,
    args: list[Any],
    keywords: dict[str, Any],
) -> Any:
    """Call `function(first, ...)`, after checking the rest in the language's own terms."""
    names, required, variadic = _parameters(function)
    for keyword in keywords:
        if keyword not in names:
            hint = did_you_mean(keyword, names) or (
                f"its arguments are {', '.join(names)}" if names else None
            )
            raise ModelError(f"`{name}` has no argument `{keyword}`", hint=hint)
        if not variadic and names.index(keyword) < len(args):
            raise ModelError(f"`{name}` is given `{keyword}` twice")
    if len(args) > len(names) and not variadic:
        raise ModelError(f"`{name}` takes at most {len(names)} arguments, but is given {len(args)}")
    missing = [parameter for parameter in names[len(args) : required] if parameter not in keywords]
    if missing or variadic and not args:
        raise ModelError(
            f"`{name}` needs " + (f"the argument `{missing[0]}`" if missing else "an argument")
        )
    return function(first, *args, **keywords)


@cache
def _parameters(function: Callable[..., Any]) -> tuple[list[str], int, bool]:
    parameters = list(inspect.signature(function).parameters.values())[1:]
    named = [p for p in parameters if p.kind is not p.VAR_POSITIONAL]
    required = sum(p.default is p.empty for p in named)
    return [p.name for p in named], required, len(named) < len(parameters)
