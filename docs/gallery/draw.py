"""Redraw the pictures of the named pages, or of all, by running the pages as the tests do."""

import contextlib
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
run_page = runpy.run_path(str(HERE.parents[1] / "tests" / "front" / "test_docs.py"))["run_page"]

for name in sys.argv[1:] or [page.stem for page in HERE.glob("[a-z]*.md")]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        run_page(HERE / f"{name}.md")
        shutil.copy(f"{name}.png", HERE)
