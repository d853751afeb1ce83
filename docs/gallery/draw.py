"""Redraw the pictures of the named pages, or of all, by running the pages' own commands."""

import contextlib
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from uclf.cli import main

HERE = Path(__file__).resolve().parent

for name in sys.argv[1:] or [page.stem for page in HERE.glob("[a-z]*.md")]:
    text = (HERE / f"{name}.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path(f"{name}.toml").write_text(text.split("```toml\n")[1].split("```")[0], "utf-8")
        for line in re.findall(r"(?m)^uclf ((?:certify|simulate) .*)", text):
            assert main(shlex.split(line)) == 0, line
        shutil.copy(f"{name}.png", HERE)
