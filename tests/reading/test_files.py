"""A failed write leaves the earlier file as it was."""

import os

import pytest

from uclf_checker.errors import InputError
from uclf_model.reading.files import write_atomically


@pytest.mark.parametrize(
    ("failure", "seen"),
    [(OSError(28, "No space left"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_damages_nothing(tmp_path, monkeypatch, failure, seen):
    def fail(descriptor):
        raise failure

    write_atomically(tmp_path / "a.json", "earlier")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(seen):
        write_atomically(tmp_path / "a.json", "later")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_a_link_stays_a_link(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "target")
    write_atomically(tmp_path / "link", "text")
    assert (tmp_path / "target").read_text() == "text"


@pytest.mark.parametrize(("name", "cause"), [(".", "is a folder"), ("no/a.json", "no folder")])
def test_a_path_that_cannot_be_written(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        write_atomically(tmp_path / name, "text")
