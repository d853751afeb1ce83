"""A certificate comes from someone else: damage to it is a clean error or a rejection."""

import json
import random
from pathlib import Path

import pytest

from uclf_checker.errors import InputError, Rejected
from uclf_checker.files import certificate as certificate_file
from uclf_model.loading import load
from uclf_model.reading import refutation_file

STORED = sorted((Path(__file__).parents[1] / "stored").glob("*.json"))
ODD = [
    *(
        None,
        True,
        0,
        -1,
        10**30,
        0.5,
        "",
        "0",
        "-1",
        "1/0",
        "1e9",
        "9" * 400,
        "9" * 30_000,
        "\ud800",
    ),
    *("@v9", "@c1", "@e1^64", "t", "1/@e1", "__import__('os')", "x^999999999"),
    *([], {}, [[]], ["1", "0"], {"e1^99": "1"}, {"p9": "1"}, {"y1*r1": "1"}, {"1+p1": 65}),
]


@pytest.fixture
def load_text(tmp_path):
    def load_text(text):
        (tmp_path / "c.json").write_text(text)
        return load(tmp_path / "c.json")

    return load_text


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_file_still_verifies(path):
    result = load(path)
    assert result.verdict == ("refuted" if "refutation" in path.stem else "certified")


@pytest.mark.parametrize("module", [certificate_file, refutation_file])
def test_every_format_version_has_a_stored_file(module):
    headers = {(d["format"], d["version"]) for d in map(json.loads, map(Path.read_bytes, STORED))}
    assert {(module.FORMAT, version + 1) for version in range(module.VERSION)} <= headers


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 4', "version `4`"),
        ('"version": 1', '"version": true', "version `True`"),
        ("uclf certificate", "other", "its format is `other`"),
        ('"level": null', '"level": null, "level": "1"', "`level` is given twice"),
        ('"level": null', '"level": 0.5', "at `level`: expected an exact number"),
        ('"level": null', '"level": null, "trusted": true', "at `trusted`"),
        ('"level": null,', "", "at `level`: field required"),
        ('"level": null', '"level": ' + "[" * 100_000, "not complete JSON"),
        ('"V": {', '"V": {"e1^999999999": "1", ', "at `lyapunov.V`: the degree is above"),
        ('"V": {', '"V": {"e1^9*e2": "1", "e2*e1^9": "2", ', "monomial is given twice"),
        ('"V": {', '"V": {"p1^60*p2^60*p3^60*p4^60": "1", ', "number of terms"),
        ('"V": {', '"V": {"e1 + e2": "1", ', "expected a monomial"),
        ('"floor": {', '"floor": {"e3^250": "1", ', "number of terms"),
        ('"weights": {}', '"weights": {"level": 64}', "number of hypotheses"),
        ('"gram": [', '"gram": [[], ', "lower triangle"),
        ("x3 - theta1*x1", "x3 - theta1*x1^999999999", "its problem: .* above the limit"),
    ],
    ids=lambda value: value[:24],
)
def test_a_malformed_file_names_its_fault(load_text, old, new, cause):
    text = next(path for path in STORED if path.stem == "global_v1").read_text()
    with pytest.raises(InputError, match=f"c.json: .*{cause}"):
        load_text(text.replace(old, new, 1))


def damage(rng, data):
    """Change one entry, at a random depth."""
    key = rng.choice(list(data) if isinstance(data, dict) else range(len(data)))
    if isinstance(data[key], dict | list) and data[key] and rng.random() < 0.85:
        damage(rng, data[key])
    elif rng.random() < 0.2:
        del data[key]
    elif rng.random() < 0.3:
        data[key] = rng.choice(list(data.values()) if isinstance(data, dict) else data)
    else:
        data[key] = rng.choice(ODD)


@pytest.mark.parametrize("turns", [25, pytest.param(200, marks=pytest.mark.slow)])
@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_fuzz(load_text, path, turns):
    rng, refused = random.Random(turns), 0
    for _ in range(turns):
        data = json.loads(path.read_bytes())
        damage(rng, data)
        try:
            load_text(json.dumps(data))
        except (InputError, Rejected):
            refused += 1
    assert refused > turns / 2
