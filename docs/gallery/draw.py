"""Redraw the pictures of the named pages, or of all, by running the pages' own commands."""

import base64
import contextlib
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import uclf
from uclf.cli import main
from uclf.reporting.set_figure import set_images
from uclf.reporting.slices import Slices

HERE = Path(__file__).resolve().parent

for name in sys.argv[1:] or [page.stem for page in HERE.glob("[a-z]*.md")]:
    text = (HERE / f"{name}.md").read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path(f"{name}.toml").write_text(text.split("```toml\n")[1].split("```")[0], "utf-8")
        for line in re.findall(r"(?m)^uclf ((?:certify|simulate) .*)", text):
            assert main(shlex.split(line)) == 0, line
        shutil.copy(f"{name}.png", HERE)
        if f"{name}_set.png" in text:
            address = set_images(Slices(uclf.load(f"{name}.json")), {})[0].address
            (HERE / f"{name}_set.png").write_bytes(base64.b64decode(address.partition(",")[2]))
