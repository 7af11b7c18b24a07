"""A model file's bytes to text."""

import codecs
from pathlib import Path

from droc import limits
from droc.ir.errors import DrocError, LimitError, did_you_mean

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_BYTES = 4 * (limits.SOURCE_CHARACTERS + 1)
_BINARY_CONTROLS = frozenset(map(chr, range(32))) - frozenset("\t\n\v\f\r\x1a\x1b")
_SAMPLE = 4096


def read_model(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or, failing those, Windows code page 1252."""
    text = _decode(_read(path))
    if text is None or _is_binary(text):
        hint = "a model is plain text; save it as UTF-8"
        raise DrocError(f"the model `{path}` is not a text file", hint=hint)
    return text


def wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32 by its byte order mark, or UTF-16 by the zero half of ASCII characters."""
    if marked := next((name for mark, name in _MARKS if content.startswith(mark)), None):
        return marked
    sample = content[:_SAMPLE]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > max(len(sample) / 8, 5 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _is_binary(text: str) -> bool:
    """A stray control character may stand in a comment; elsewhere the parser names its place."""
    sample = text[:_SAMPLE]
    return "\0" in text or sum(c in _BINARY_CONTROLS for c in sample) > len(sample) / 20


def _read(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise DrocError(f"`{path}` is a folder, not a model file")
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except FileNotFoundError:
        raise DrocError(f"there is no model file `{path}`", hint=_similar_file(path)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DrocError(f"cannot read the model `{path}`: {reason}") from None
    if len(content) > _MOST_BYTES:
        raise LimitError(
            f"the limit on characters in a model is {limits.SOURCE_CHARACTERS:,}, "
            f"and `{path}` has more",
            hint="keep data in a file of its own, and `load` it",
        )
    return content


def _similar_file(path: Path) -> str | None:
    try:
        return did_you_mean(path.name, [other.name for other in path.parent.glob("*.dro")])
    except OSError:
        return None


def _decode(content: bytes) -> str | None:
    wide = wide_encoding(content)
    try:
        return content.decode(wide or "utf-8-sig")
    except UnicodeDecodeError:
        if wide:
            return None
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
