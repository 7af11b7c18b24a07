import codecs
import gzip

import pytest

from droc.ir.errors import DrocError
from droc.syntax.reading import read_model

TEXT = "# coût en €\r\nvar quantité >= 0\r\n"


@pytest.mark.parametrize(
    "content",
    [
        *(TEXT.encode(name) for name in ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
        *(TEXT.encode(name) for name in ["utf-16-le", "utf-16-be"]),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    ],
    ids=lambda content: content[:4].hex(),
)
def test_encodings(tmp_path, content):
    path = tmp_path / "modèle.dro"
    path.write_bytes(content)
    assert read_model(path) == TEXT


@pytest.mark.parametrize(
    "content", [gzip.compress(b"var x", mtime=0), bytes(100), b"PK\x03\x04", b"\xff\xfev"]
)
def test_a_binary_file_is_refused(tmp_path, content):
    (tmp_path / "m.dro").write_bytes(content)
    with pytest.raises(DrocError, match="not a text file"):
        read_model(tmp_path / "m.dro")


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "model.dro").touch()
    with pytest.raises(DrocError, match="did you mean `model.dro`"):
        read_model(tmp_path / "modle.dro")


def test_a_folder_is_refused(tmp_path):
    with pytest.raises(DrocError, match="is a folder"):
        read_model(tmp_path)


def test_an_impossible_name_is_refused(tmp_path):
    with pytest.raises(DrocError, match="cannot read"):
        read_model(tmp_path / ("m" * 5000))


def test_a_stray_control_character_leaves_a_file_text(tmp_path):
    text = "# pasted from a slide\x07\nvar x >= 0\n"
    (tmp_path / "m.dro").write_text(text)
    assert read_model(tmp_path / "m.dro") == text
