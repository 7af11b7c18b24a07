"""Before the first solve of a sweep: parse, read the files, and refuse what no point survives."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

from droc.api import ModelLike, parsed
from droc.backends import registry
from droc.backends.options import SolveOptions
from droc.ir.errors import BackendError, DataError, DrocError
from droc.ir.model import Model
from droc.study.files import Files
from droc.study.grid import Axes, Point, axes_of, points_of, setting
from droc.study.holdout import samples_of
from droc.study.study import Study


def prepare(
    path: ModelLike | None,
    source: str | None,
    over: Mapping[str, Iterable[object]],
    data: Mapping[str, object] | None,
    holdout: Mapping[str, object] | None,
    options: SolveOptions,
    exact: bool,
) -> tuple[Study, list[Point]]:
    study, points, model = open_study(path, source, axes_of(over), data, options, exact)
    samples = samples_of(model, _mapping(holdout, "holdout"), study.files)
    return replace(study, holdout=samples), points


def open_study(
    path: ModelLike | None,
    source: str | None,
    axes: Axes,
    data: Mapping[str, object] | None,
    options: SolveOptions,
    exact: bool,
) -> tuple[Study, list[Point], Model]:
    """The study with its files read, its points, and the model at the first that has one."""
    given = {name: setting(value, name) for name, value in _mapping(data, "data").items()}
    for name in given:
        if name in axes:
            raise DataError(f"`{name}` is both given one value and swept over")
    _check_solver(options.solver)
    study = Study(*parsed(path, source), given, Files(), {}, options, exact)
    points = points_of(axes)
    point, model = first_readable(study.model, points)
    _read_swept_files(study, axes, point)
    return study, points, model


def _mapping(given: Mapping[str, object] | None, argument: str) -> Mapping[str, object]:
    if given is not None and not isinstance(given, Mapping):
        raise DataError(f"`{argument}` maps names to values", hint=f'{argument}={{"name": values}}')
    return given or {}


def _check_solver(name: str | None) -> None:
    if name is not None and (reason := registry.load(name).why_unusable()):
        raise BackendError(f"{name} cannot be used. {reason}")


def first_readable(read: Callable[[Point], Model], points: list[Point]) -> tuple[Point, Model]:
    """Reading the model fills `study.files`. A fault at every point is the sweep's own."""
    first: DrocError | None = None
    for point in points:
        try:
            return point, read(point)
        except DrocError as error:
            first = first or error
    assert first
    raise first


def _read_swept_files(study: Study, axes: Axes, point: Point) -> None:
    for name, values in axes.items():
        for value in values:
            if isinstance(value, str):
                with suppress(DrocError):  # its rows will say so
                    study.model(point | {name: value})
