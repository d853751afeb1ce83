"""The fmu format: the C export behind the co-simulation interface of FMI 2.0."""

import io
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import warnings
import xml.etree.ElementTree as xml
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from uclf.exports.text import render
from uclf_model.reading.spelling import printable

# The folder under binaries/ and the library's suffix, on each system.
PLATFORMS = {"win32": ("win", "dll"), "darwin": ("darwin", "dylib")}


@dataclass(frozen=True)
class Variable:
    """`place` is the field of the C state that holds a Real. The one Integer has none."""

    name: str
    causality: str
    description: str
    place: str | None
    reference: int
    values: dict[str, float] = field(default_factory=dict)


def as_fmu(contents: dict[str, Any]) -> tuple[str, bytes]:
    """The model description, and the archive that holds it with the sources and a binary."""
    name, controller = contents["name"], render("c", **contents)
    guid = f"{{{uuid.uuid5(uuid.NAMESPACE_OID, controller)}}}"
    variables = _variables(contents)
    sources = {
        "controller.c": controller,
        "fmu.c": render("fmu_source", **contents, variables=variables, guid=guid),
    }
    description = _description(contents, variables, guid)
    files = {"modelDescription.xml": description.encode()}
    files |= {f"sources/{file}": text.encode() for file, text in sources.items()}
    files |= _binary(name, sources)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as zipped:
        for file, content in files.items():
            # An entry with no date, so that the same controller gives the same bytes.
            entry = zipfile.ZipInfo(file)
            entry.external_attr = 0o644 << 16
            zipped.writestr(entry, content, zipfile.ZIP_DEFLATED)
    return description, archive.getvalue()


def _variables(contents: dict[str, Any]) -> list[Variable]:
    """The settable ones first, as the C expects. No user's name has a dot, so ours may."""
    found: list[Variable] = []
    first, commands, estimates = contents["first"], contents["commands"], contents["estimates"]

    def add(name: str, causality: str, meaning: str, place: str | None, **values: float) -> None:
        taken = any(name == variable.name for variable in found)
        name = f"controller.{name}" if taken else name
        found.append(Variable(name, causality, meaning, place, len(found), values))

    for i, name in enumerate(contents["states"]):
        add(name, "input", "measured state", f"x[{i}]", start=first["x"][i])
    for i, command in enumerate(commands):
        meaning = f"commanded set point, in [{command.low:g}, {command.high:g}]"
        add(command.name, "input", meaning, f"command[{i}]", start=first["command"][i])
    for i, name in enumerate(contents["parameters"]):
        meaning = f"first estimate of {name}"
        add(f"first_estimate.{name}", "parameter", meaning, f"guess[{i}]", start=first["guess"][i])
    for i, name in enumerate(contents["inputs"]):
        add(name, "output", "input of the plant", f"u[{i}]")
    for i, (name, meaning) in enumerate(zip(estimates, contents["meanings"], strict=True)):
        add(name, "output", f"estimate of {meaning}", f"controller.memory[{i}]")
    for i, name in enumerate(estimates, len(estimates)):
        add(f"gain.{name}", "output", f"adaptation gain of {name}", f"controller.memory[{i}]")
    for command in commands:
        place = f"controller.memory[{command.applied}]"
        add(f"applied.{command.name}", "output", "set point in use", place)
    add("V", "output", "Lyapunov function", "V")
    reasons = "".join(f"; {i}: {reason}" for i, reason in enumerate(contents["reasons"], 1))
    add("lapse", "output", f"0 until a condition of the guarantee fails{reasons}", None)
    return found


def _description(contents: dict[str, Any], variables: list[Variable], guid: str) -> str:
    def add(parent: xml.Element, tag: str, **attributes: object) -> xml.Element:
        return xml.SubElement(parent, tag, {k: printable(str(v)) for k, v in attributes.items()})

    root = add(
        xml.Element("document"),
        "fmiModelDescription",
        fmiVersion="2.0",
        modelName=contents["title"],
        guid=guid,
        description=" | ".join(contents["about"]),
        generationTool=f"uclf {contents['version']}",
        variableNamingConvention="flat",
    )
    slave = add(
        root,
        "CoSimulation",
        modelIdentifier=contents["name"],
        canHandleVariableCommunicationStepSize="true",
        canNotUseMemoryManagementFunctions="true",
        canGetAndSetFMUstate="true",
    )
    add(add(slave, "SourceFiles"), "File", name="fmu.c")
    if contents["period"]:
        add(root, "DefaultExperiment", startTime=0, stepSize=contents["period"])
    listed = add(root, "ModelVariables")
    for v in variables:
        variability = "continuous" if v.place else "discrete"
        entry = add(
            listed,
            "ScalarVariable",
            name=v.name,
            valueReference=v.reference,
            description=v.description,
            causality=v.causality,
            variability="fixed" if v.causality == "parameter" else variability,
        )
        add(entry, "Real" if v.place else "Integer", **v.values)
    structure = add(root, "ModelStructure")
    for tag in ("Outputs", "InitialUnknowns"):
        unknowns = add(structure, tag)
        for v in variables:
            if v.causality == "output":
                add(unknowns, "Unknown", index=v.reference + 1)
    xml.indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{xml.tostring(root, encoding="unicode")}\n'


def _binary(name: str, sources: dict[str, str]) -> dict[str, bytes]:
    """The library for this platform, or else nothing and a warning that says how to build it."""
    system, suffix = PLATFORMS.get(sys.platform, ("linux", "so"))
    target = f"binaries/{system}{64 if sys.maxsize > 2**32 else 32}/{name}.{suffix}"
    library, cause = f"{name}.{suffix}", "no C compiler was found"
    if compiler := _compiler():
        flags = ["-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-o", library]
        if Path(compiler[0]).stem.lower() == "cl":
            command = [*compiler, "/nologo", "/O2", "/LD", f"/Fe:{library}", "fmu.c"]
        else:
            command = [*compiler, *flags, "fmu.c", "-lm"]
        with tempfile.TemporaryDirectory() as folder:
            for file, text in sources.items():
                Path(folder, file).write_text(text, encoding="ascii")
            try:
                subprocess.run(command, cwd=folder, capture_output=True, check=True)
                return {target: Path(folder, library).read_bytes()}
            except (OSError, subprocess.CalledProcessError) as error:
                said = getattr(error, "stderr", b"").decode(errors="replace").strip() or str(error)
                cause = f"{compiler[0]} failed ({said.splitlines()[0]})"
    warnings.warn(
        f"{cause}, so this FMU holds its sources and no binary. Many tools build such an FMU on "
        "import. To build it yourself, install a C compiler and export again, or run "
        "`fmpy compile` on it, or compile its sources/fmu.c to a shared library and add that as "
        f"{target}.",
        stacklevel=2,
    )
    return {}


def _compiler() -> list[str]:
    """The command that CC names, or else the first of the usual ones that is installed."""
    named = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    for command in [named] if named else [["cc"], ["gcc"], ["clang"], ["cl"]]:
        if shutil.which(command[0]):
            return command
    return []
