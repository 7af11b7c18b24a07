"""Every fault that droc reports, and how it is shown."""

from collections.abc import Iterable, Sequence
from typing import Any

from droc.ir.source import Span, printable


class DrocError(Exception):
    """A fault in a model, its data or a request, with its place and cause."""

    def __init__(
        self,
        message: str,
        span: Span | None = None,
        hint: str | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        super().__init__(message)
        self.message = message
        self.span = span
        self.hint = hint
        self.notes = list(notes)

    @property
    def line(self) -> int | None:
        return self.span.line if self.span else None

    @property
    def column(self) -> int | None:
        return self.span.column if self.span else None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.message, self.span, self.hint, self.notes)

    def __str__(self) -> str:
        lines = [printable(self.message)]
        margin = " " * len(str(self.line or ""))
        if self.span:
            lines += _excerpt(self.span, margin)
        lines += [f"{margin} = note: {printable(note)}" for note in self.notes]
        if self.hint:
            lines.append(f"{margin} = help: {printable(self.hint)}")
        return "\n".join(lines)


class ParseError(DrocError):
    """The text is not a model."""


class ModelError(DrocError):
    """The model breaks a rule of the language."""


class DataError(DrocError):
    """A file or a value cannot serve as data."""


class NoRuleError(DrocError):
    """The model is valid, but no rule compiles it."""


class LimitError(DrocError):
    """The model passes a stated limit on size."""


class EmptySetError(DrocError):
    """No distribution meets all the facts of a block."""


class BackendError(DrocError):
    """A solver or a file format cannot take the program."""


def did_you_mean(name: str, known: Iterable[str]) -> str | None:
    """A hint that names the closest known name, if any is close."""
    from difflib import get_close_matches

    by_folded = {candidate.casefold(): candidate for candidate in known}
    close = get_close_matches(name.casefold(), by_folded, n=1)
    return f"did you mean `{by_folded[close[0]]}`?" if close else None


def _excerpt(span: Span, margin: str) -> list[str]:
    text, carets = span.underlined()
    return [
        f"{margin}--> {printable(span.file)}:{span.line}:{span.column}",
        f"{margin} |",
        f"{span.line} | {text}",
        f"{margin} | {carets}",
    ]
