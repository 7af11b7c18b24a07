"""Where in the user's Python something is being written."""

import linecache
import sys
from types import CodeType, FrameType

from droc.ir.errors import ModelError
from droc.ir.source import Place, Places, Source, Span

# An operator may reach an expression through one of these.
_LIBRARIES = ("droc.modelling.", "numpy.", "pandas.", "scipy.")
_MOST_REMEMBERED = 256

_Position = tuple[int | None, int | None, int | None, int | None]
# By `id`, since a code object is slow to hash. It is kept, so that its `id` is not used again.
_known: dict[int, tuple[CodeType, list[_Position], dict[int, Place]]] = {}


class UsageError(ModelError, TypeError):
    """Python that cannot mean anything in a model."""


def misuse(message: str, hint: str | None = None, notes: tuple[str, ...] = ()) -> UsageError:
    return UsageError(message, span_at(here()), hint, notes)


def span_at(place: Place) -> Span:
    return Span(Source(place.file, "", Places(place)), 0, 0)


def here() -> Place:
    frame = _users_frame()
    code = frame.f_code
    if id(code) not in _known:
        if len(_known) >= _MOST_REMEMBERED:
            _known.clear()
        _known[id(code)] = code, list(code.co_positions()), {}
    _, positions, places = _known[id(code)]
    if frame.f_lasti not in places:
        places[frame.f_lasti] = _place(frame, positions[frame.f_lasti // 2])
    return places[frame.f_lasti]


def python_name(value: object) -> str | None:
    """The name of a variable that holds this very object, in the user's code."""
    frame = _users_frame()
    names = (name for scope in (frame.f_locals, frame.f_globals) for name in scope.items())
    return next((name for name, held in names if held is value and _is_plain(name)), None)


def _is_plain(name: str) -> bool:
    """Unlike the names that Python, IPython and pytest make up."""
    return name.isascii() and name.isidentifier() and not name.startswith("_")


def _users_frame() -> FrameType:
    frame = sys._getframe(1)
    while frame.f_back and f"{frame.f_globals.get('__name__')}.".startswith(_LIBRARIES):
        frame = frame.f_back
    return frame


def _place(frame: FrameType, position: _Position) -> Place:
    first, last, start, end = position
    file, line = frame.f_code.co_filename, first or frame.f_lineno
    text = linecache.getline(file, line, frame.f_globals).rstrip()

    def column(offset: int) -> int:
        """Python counts bytes."""
        return len(text.encode()[:offset].decode(errors="ignore")) if text else offset

    stop = column(end) if end is not None and last == first else len(text)
    return Place(file, line, text, column(start or 0), stop)
