"""The page is self-contained, says what is proved, and keeps a user's text as text."""

from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

import uclf
from front.plants import certified, slow
from uclf.reporting.slices import Slices

INPUTS = Path(__file__).parents[1] / "inputs"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("case", "phrases"),
    [
        ("hostile", ["Certified globally", "<script>alert(1)</script>", "What adaptation buys"]),
        ("inert", ["Certified on a region", "Volume", "It held"]),
        slow("paper", ["theta1 = -2.1, theta2 = -3", "slice", "the run converged"]),
        slow("loop", ["The adaptive loop itself is certified", "Proved starts", "Nominal gain"]),
        slow("metric", ["geodesic", "The dual metric"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_page(case, phrases):
    page = Page(uclf.report(certified(case)))
    assert [phrase for phrase in phrases if phrase not in page.text] == []
    assert certified(case).digest in page.text
    assert "math" in page.tags and "script" not in page.tags
    assert len(page.links) >= 4 and all(link.startswith("data:image/png") for link in page.links)


def test_a_refutation_has_a_page():
    refutation = uclf.certify(INPUTS / "unreachable_mode.toml")
    assert refutation.statement in Page(uclf.report(refutation)).text


@pytest.mark.parametrize("case", ["motor", "varying"])
def test_the_curves_drawn_are_those_of_V(case):
    slices = Slices(certified(case))
    plane, theta = slices.planes[-1], slices.thetas[-1]
    edge = slices.edge(plane, theta, slices.level, 8)
    heights = slices.heights(plane, theta, list(edge[:, plane].T))
    np.testing.assert_allclose(heights, slices.level, rtol=0.05)


def test_results_display_in_a_notebook():
    certificate = certified("hostile")
    run, laws = (
        uclf.simulate(certificate, duration=1),
        uclf.compare(certificate, ["none"], duration=1),
    )
    for result, tag in (
        (certificate.problem, "math"),
        (certificate, "math"),
        (run, "img"),
        (laws, "p"),
    ):
        page = Page(result._repr_html_())
        assert tag in page.tags and "script" not in page.tags and "<script>" in page.text
