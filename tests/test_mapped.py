"""A file that is held on disk reads as one in memory does."""

import numpy as np
import pytest

from capmodel import mapped
from capmodel.data import table
from capmodel.spec.files import read_bytes
from capmodel.store.files import sha256


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("rows", [5, 6000])
def test_the_same_table_and_hash_even_if_the_file_then_changes(tmp_path, monkeypatch, encoding, rows):
    monkeypatch.setattr(mapped, "FROM_BYTES", 1)
    monkeypatch.setattr(mapped, "_PIECE", 1001)
    monkeypatch.setattr(table, "LONG_TEXT", 100)
    path, written = (
        tmp_path / "a.csv",
        ("région,loss\r\n" + "".join(f"a,{i}\r\n" for i in range(rows))).encode(encoding),
    )
    path.write_bytes(written)
    content, again = read_bytes(path), read_bytes(path)
    path.write_bytes(written[::-1])
    assert not isinstance(content, bytes) and content == again and content != read_bytes(path)
    assert np.array_equal(table.read_table(content, "a.csv").numbers("loss"), np.arange(rows))
    assert (content.count(b"\r\n"), sha256(content)) == (written.count(b"\r\n"), sha256(written))
