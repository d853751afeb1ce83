import json
from dataclasses import dataclass

import pytest

from front.plants import certified
from uclf.cli import main


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def uclf_command(tmp_path, monkeypatch, capfd):
    """Runs the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        capfd.readouterr()
        status = main([str(word) for word in words])
        return Outcome(status, *capfd.readouterr())

    return run


@pytest.fixture
def saved(tmp_path):
    def save(case):
        certified(case).save(tmp_path / f"{case}.json")
        return tmp_path / f"{case}.json"

    return save
