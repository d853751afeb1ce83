"""No stored proof survives an unstable plant, a hidden singular term, or a key in another case.

UCLF_TAMPERINGS=100000 tries that many changes of each kind to each file, in place of a few.
"""

import copy
import json
import os
import random
import re
import threading

import pytest
from flint import ctx

from searching import ROOT
from uclf_checker.algebra.bounds import at_most, box_of
from uclf_checker.algebra.expression import root, symbol
from uclf_checker.algebra.identity import cancels, is_zero
from uclf_checker.errors import InputError, Rejected
from uclf_model.certificate import Certificate
from uclf_model.loading import load

TRIES = int(os.environ.get("UCLF_TAMPERINGS", "4"))
STORED = sorted((ROOT / "tests" / "stored").glob("*.json"))
# Each of these cancels to 0 and is defined nowhere, or not where z is 0.
HIDDEN = (
    "{zero}/{zero} - 1",
    "1/{zero} - 1/{zero}",
    "sqrt(-1 - {z}^2) - sqrt(-1 - {z}^2)",
    "log({zero}) - log({zero})",
    "{zero}^2/sqrt({zero}^2)",
    "asin(2 + {z}^2) - asin(2 + {z}^2)",
)
# No proof depends on these tables' keys, unless an equation uses them.
UNUSED = [("constants",), ("definitions",), ("simulation",), ("synthesis",), ("adaptation",)]
FORMULAS = re.compile(
    r"(observer\.loop\.)?frame\.(equilibrium|inputs|denominator|model\.|.*\.function$)"
    r"|formula\.(V|feedback)|passivity\.(mass|feedback|gradient)|site\.(?!bracket)|mode\.|driftless"
    r"|problem\.(dynamics|equilibrium|reference|measurements)|learner\.groups\..*\.divisor"
    r"|observer\.(drive|command)"
)


def places(data, place=()):
    """The keys that lead to each entry, at every depth."""
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data)):
            yield (*place, key)
            yield from places(data[key], (*place, key))


def holder(data, place):
    for key in place[:-1]:
        data = data[key]
    return data


def with_unstable_plant(data):
    for name in data["problem"]["dynamics"]:
        if "," not in name and "site" not in data:
            yield ("problem", "dynamics", name), name, name


def with_hidden_term(data):
    declared = [*data["problem"].get("parameters", ()), *data["problem"]["dynamics"], "t", "@c1"]
    for place in places(data):
        text = holder(data, place)[place[-1]]
        if isinstance(text, str) and FORMULAS.match(".".join(map(str, place))):
            own = re.findall(r"@?[^\W\d]\w*(?![\w(])", text)
            for z in dict.fromkeys(own[:2] + declared[:1] + declared[-2:]):
                for term in HIDDEN:
                    hidden = term.format(z=z, zero=f"(sin({z})^2 + cos({z})^2 - 1)")
                    yield place, place[-1], f"{text} + {hidden}"


def with_other_case(data):
    for place in places(data):
        # Version 1 stored its problem as typed, and keys could be typed in any case.
        typed = place[0] == "problem" and place[1:] and (data["version"] == 1 or "site" in data)
        if isinstance(key := place[-1], str) and key.swapcase() != key and not typed:
            unused = place[0] == "problem" and place[1:2] in UNUSED
            if not unused:
                yield place, key.swapcase(), holder(data, place)[key]


@pytest.mark.parametrize("changes", [with_unstable_plant, with_hidden_term, with_other_case])
@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_tampered_proof_is_refused(path, changes, tmp_path):
    data = json.loads(path.read_text())
    every = list(changes(data))
    for place, key, value in random.Random(path.name).sample(every, min(TRIES, len(every))):
        entries = holder(changed := copy.deepcopy(data), place)
        if key != place[-1]:
            del entries[place[-1]]
        entries[key] = value
        (tmp_path / "changed.json").write_text(json.dumps(changed))
        with pytest.raises((Rejected, InputError)):
            load(tmp_path / "changed.json")
            print("accepted:", place, key, value)


def test_a_signal_whose_derivative_is_defined_nowhere():
    text = (ROOT / "tests" / "inputs" / "undefined_slope.json").read_text()
    with pytest.raises(Rejected, match=r"the slope of .* is wrong"):
        Certificate(text)


def test_an_identity_needs_its_terms_defined():
    x = symbol("x")
    assert cancels(x / x - 1) and not is_zero(x / x - 1)
    assert is_zero(x / x - 1, box_of(["x"], [(1, 2)]))
    assert not at_most(root(x), root(x))


def test_a_first_estimate_that_is_not_the_problems():
    data = json.loads((ROOT / "tests" / "stored" / "lumped_v2.json").read_text())
    corner = {name: side[0] for name, side in data["problem"]["parameters"].items()}
    data["problem"]["simulation"] = {"estimate": corner}
    with pytest.raises(Rejected, match=r"is not that of \[simulation\]"):
        Certificate(json.dumps(data))


def test_checks_in_several_threads_leave_the_precision_alone():
    before, path = (ctx.prec, ctx.cap), ROOT / "tests" / "stored" / "cells_v2.json"
    threads = [threading.Thread(target=load, args=(path,)) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert (ctx.prec, ctx.cap) == before
