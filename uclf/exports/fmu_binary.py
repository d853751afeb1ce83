"""Compiling an FMU's sources for this platform."""

import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

# The folder under binaries/ and the library's suffix, on each system.
PLATFORMS = {"win32": ("win", "dll"), "darwin": ("darwin", "dylib")}


def binary(name: str, sources: dict[str, str]) -> dict[str, bytes]:
    """The library for this platform, or else nothing and a warning that says how to build it."""
    system, suffix = PLATFORMS.get(sys.platform, ("linux", "so"))
    target = f"binaries/{system}{64 if sys.maxsize > 2**32 else 32}/{name}.{suffix}"
    try:
        if compiler := find_compiler(system):
            return {target: _compiled(compiler, system, f"{name}.{suffix}", sources)}
        cause = "no C compiler was found"
    except subprocess.CalledProcessError as error:
        said = error.output.decode(errors="replace").strip() or f"status {error.returncode}"
        cause = f"{error.cmd[0]} failed ({said.splitlines()[0]})"
    except (OSError, ValueError) as error:
        cause = f"the C compiler could not be run ({error})"
    warnings.warn(
        f"{cause}, so this FMU holds its sources and no binary. Many tools build such an FMU on "
        "import. To build it yourself, install a C compiler and export again, or run "
        "`fmpy compile` on it, or compile its sources/fmu.c to a shared library and add that as "
        f"{target}.",
        stacklevel=2,
    )
    return {}


def find_compiler(system: str) -> list[str]:
    """The command that CC names, or else the first of the usual ones that is installed."""
    named = os.environ.get("CC", "").strip()
    if not named or shutil.which(named):
        commands = [[named]] if named else [["cc"], ["gcc"], ["clang"], ["cl"]]
    else:
        # A backslash is part of a path on Windows.
        commands = [shlex.split(named.replace("\\", "\\\\") if system == "win" else named)]
    for program, *flags in commands:
        if found := shutil.which(program):
            return [os.path.abspath(found), *flags]
    return []


def command_for(compiler: list[str], system: str, library: str) -> list[str]:
    if Path(compiler[0]).stem.lower() in ("cl", "clang-cl"):
        return [*compiler, "/nologo", "/O2", "/LD", f"/Fe:{library}", "fmu.c"]
    # On Windows all code can be moved and there is no libm, and clang refuses flags for either.
    unix = [] if system == "win" else ["-fPIC", "-fvisibility=hidden", "-lm"]
    return [*compiler, "-std=c99", "-O2", "-shared", "-o", library, "fmu.c", *unix]


def _compiled(compiler: list[str], system: str, library: str, sources: dict[str, str]) -> bytes:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for file, text in sources.items():
            Path(folder, file).write_text(text, encoding="ascii")
        command = command_for(compiler, system, library)
        subprocess.check_output(command, cwd=folder, stderr=subprocess.STDOUT)
        return Path(folder, library).read_bytes()
