"""Certificates from the real search, each found once for the whole test run."""

from functools import cache
from pathlib import Path

import uclf
from control_stage.plants import bundled
from uclf_model.certificate import Certificate
from uclf_synth.search import search
from uclf_synth.settings import Settings


@cache
def certified(name, **settings):
    found = search(bundled(name), Settings(**{"objective": "volume", **settings}))
    assert isinstance(found, Certificate), found
    return found


@cache
def stored(name):
    return uclf.load(Path(__file__).parents[1] / "stored" / f"{name}.json")
