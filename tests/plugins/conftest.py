"""Installs `droc_extras`, with the entry points in entry_points/, for one test at a time."""

from pathlib import Path

import pytest

from droc.ir.plugins import plugins

HERE = Path(__file__).parent


@pytest.fixture(autouse=True)
def package(tmp_path, monkeypatch):
    metadata = tmp_path / "droc_extras-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: droc-extras\nVersion: 1.0\n")
    groups = sorted((HERE / "entry_points").glob("*.txt"))
    (metadata / "entry_points.txt").write_text("\n".join(path.read_text() for path in groups))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(HERE)
    plugins.cache_clear()
    yield
    plugins.cache_clear()
