"""The result of a sweep."""

import csv
import io
import json
import os
from typing import Any

from droc.backends.formats.atomic import replacing
from droc.ir.errors import DrocError
from droc.reports.spreadsheets import inert
from droc.solution import listed
from droc.study.rows import Columns, Rows
from droc.study.text import as_text


class Table(Rows):
    """The rows of a sweep, and the forms in which they can be saved or shown."""

    @property
    def _flat(self) -> Columns:
        return {entry: cells for name in self.columns for entry, cells in self.flat(name).items()}

    def to_dict(self) -> dict[str, Any]:
        """What `droc sweep --json` prints: each row is that of `droc solve`, with its point."""
        return {"rows": [{"parameters": listed(at)} | outcome for at, outcome in self._results]}

    def to_json(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as JSON text.

        Parameters
        ----------
        path : str or path, optional
            A file to which the text is also written.
        """
        return saved(json.dumps(self.to_dict(), allow_nan=False) + "\n", path)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The table as CSV text, with a column for each entry of an array.

        Parameters
        ----------
        path : str or path, optional
            A file to which the text is also written.
        """
        text, columns = io.StringIO(), self._flat
        rows = [list(columns), *zip(*columns.values(), strict=True)]
        csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in rows)
        return saved(text.getvalue(), path)

    def to_pandas(self) -> Any:
        """The CSV form, as a DataFrame."""
        try:
            import pandas
        except ImportError:
            raise DrocError("`to_pandas` needs pandas", hint="pip install pandas") from None
        return pandas.DataFrame(self._flat)

    def plot(self, path: str | os.PathLike[str]) -> None:
        """Draw the objective and the decisions against the first parameter that varies.

        Parameters
        ----------
        path : str or path
            The file to write: .png, .svg or .pdf.
        """
        from droc.study.plotting import plot

        plot(self, path)

    def __repr__(self) -> str:
        return as_text(self)


def saved(text: str, path: str | os.PathLike[str] | None) -> str:
    if path is not None:
        with replacing(path) as file:
            # Without the mark, Excel reads a CSV file in the system's own encoding.
            file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
    return text
