"""Every example in the manual runs.

A page runs from top to bottom in one empty folder. A `toml`, `c` or `xml` block that opens with a
comment that names a file is saved as that file. Each line of an `sh` block must exit with 0, or
with N if it ends in `# exit N`. A block that follows `<!-- not run -->` is left out. A `text` block
of the tutorial quotes what the commands before it printed, with … for what it skips.
"""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest

import uclf
from uclf.cli import main
from uclf.cli.arguments import parser
from uclf_model.reading.problem_file import problem_from_table
from uclf_model.reading.tables.toml_text import load_toml

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
GALLERY = sorted(ROOT.glob("docs/gallery/[a-z]*.md"))
BLOCK = re.compile(r"^(<!-- not run -->\n)?```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = r"(-?\d+(?:\.\d+)?)"
# These install, or need the checkout or a cluster.
ELSEWHERE = re.compile(r"(make|pip|git|cd|dask|source|python3? -m (benchmarks|venv))\b|#|$")


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(language, text) for skipped, language, text in found if not skipped]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def run_line(line):
    expected = re.search(r"# exit (\d+)", line)
    if line.startswith("uclf ") and not re.search(r"[|>*]|&&", re.sub('".*?"', "", line)):
        status = main(shlex.split(line, comments=True)[1:])
    else:
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        status = subprocess.run(line, shell=True, env=os.environ | {"PATH": path}).returncode
    assert status == (int(expected[1]) if expected else 0), line


def assert_quotes(quote, printed):
    """The words must be the same, and the figures within a tenth."""
    for piece in quote.split("…"):
        parts = re.split(NUMBER, " ".join(piece.split()))
        found = re.search(NUMBER.join(map(re.escape, parts[::2])), " ".join(printed.split()))
        assert found, (piece, printed)
        figures = [float(figure) for figure in found.groups()]
        assert figures == pytest.approx([float(figure) for figure in parts[1::2]], rel=0.1), piece


def run_page(page, capture=None):
    matplotlib.use("agg")
    namespace = {}
    for language, text in blocks(page):
        if named := re.match(r"(?:#|/\*|<!--) (\w+\.(?:toml|c|xml))\b", text):
            Path(named[1]).write_text(text, encoding="utf-8")
        if language == "toml" and "dynamics" in (table := load_toml(text)):
            problem_from_table(table)
        elif language == "text" and capture:
            assert_quotes(text, capture.readouterr().out)
        elif language == "python":
            exec(compile(text, str(page), "exec"), namespace)
        elif language in ("sh", "bash"):
            for line in text.replace("\\\n", "").splitlines():
                if not ELSEWHERE.match(line):
                    run_line(line)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p) and p != TUTORIAL], ids=lambda page: page.stem
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)


@pytest.mark.slow
def test_the_tutorial_quotes_what_is_printed(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    run_page(TUTORIAL, capfd)
    last = re.search("It prints `(.*?)`", TUTORIAL.read_text(encoding="utf-8"))
    assert_quotes(last[1], capfd.readouterr().out)


@pytest.mark.parametrize("quote", ["costs 1.5 times", "cost 2 times", "costs … twice"])
def test_a_stale_quote_is_noticed(quote):
    assert_quotes("It costs 1.9 … as much", "It costs 2 times\n as much.")
    with pytest.raises(AssertionError):
        assert_quotes(quote, "It costs 2 times\n as much.")


@pytest.mark.slow
@pytest.mark.parametrize("page", GALLERY, ids=lambda page: page.stem)
def test_the_gallery_runs_and_proves_what_it_says(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_page(page)
    certificate = uclf.load(f"{page.stem}.json")
    scope = "globally" if certificate.scope == "global" else "on a region"
    observer = certificate.design.observer
    proved = "its observer" if observer else "the adaptive loop"
    assert f"**Certified {scope}, with {proved}.**" in page.read_text(encoding="utf-8")
    assert (observer or certificate).loop is not None and certificate.ultimate is None


@pytest.mark.parametrize("page", [*PAGES, *GALLERY], ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`.*?`", "", page.read_text(encoding="utf-8"))
    for name, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", prose):
        target = page.parent / name if name else page
        assert target.exists() and (not heading or heading in anchors(target)), (name, heading)


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES[1:] + GALLERY]
    assert [path for path in paths if f"({path})" not in readme] == []


def test_the_table_of_flags_is_current():
    page = runpy.run_path(str(ROOT / "docs/tables/flags.py"))["page"]()
    assert (ROOT / "docs/tables/flags.md").read_text(encoding="utf-8") == page
    for command in parser()._subparsers._group_actions[0].choices.values():
        used = set(re.findall(r"--[a-zA-Z][\w-]*", command.format_help()))
        assert [flag for flag in used if flag not in page] == []


def test_help_explains_every_flag_and_the_manual_names_no_other():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES + GALLERY)
    known = set()
    for name, command in parser()._subparsers._group_actions[0].choices.items():
        assert f"uclf {name}" in manual and command.format_help()
        assert [action.dest for action in command._actions if not action.help] == []
        known |= {flag for action in command._actions for flag in action.option_strings}
    assert set(re.findall(r"(?<![\w-])--[a-zA-Z][\w-]*", manual)) <= known


def rows_of(table):
    """The cells of a generated page's rows, by the first of them."""
    lines = (ROOT / f"docs/tables/{table}.md").read_text(encoding="utf-8").splitlines()
    rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line[:1] == "|")
    return {row[0]: row[1:] for row in rows}


def test_the_readme_repeats_the_measured_figures():
    rows, readme = rows_of("regret"), PAGES[0].read_text(encoding="utf-8")
    _, ours, _, fixed, proved, covered, *_ = rows["heavy_lift"]
    means, loops = rows["regret, geometric mean"], rows["loop proved"]
    counts = [map(int, cell.split(" of ")) for cell in rows["runs covered by the proof"]]
    runs = [sum(column) for column in zip(*counts, strict=True)]
    typical, mean = (rows[f"best fixed controller's, {x}"] for x in ("median", "geometric mean"))
    for text in (
        f"| {ours} | {fixed} | {proved} |",
        f"| {typical[0]} | {loops[0]} |",
        f"| {float(means[1]):.2f} | {float(mean[1]):.2f} | {loops[1]} |",
        f"cover {runs[0]} of those plants' {runs[1]} runs, and {covered} of the drone's",
    ):
        assert text in readme
