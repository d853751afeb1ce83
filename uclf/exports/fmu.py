"""The fmu format: the C export behind the co-simulation interface of FMI 2.0."""

import io
import re
import uuid
import xml.etree.ElementTree as xml
import zipfile
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from uclf.exports.fmu_binary import binary
from uclf.exports.text import render
from uclf_model.reading.spelling import printable

# There can be more estimates than parameters, and then no guess need give the default ones.
UNSET = "; while none is set the estimates start at their defaults, which no guess gives exactly"


@dataclass(frozen=True)
class Variable:
    """`place` is the field of the C state that holds a Real. An Integer has none."""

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
    source = partial(render, "fmu_source", **contents, variables=variables, guid=guid)
    exported = re.findall(r"(?m)^FMI2_Export [^(]*\b(fmi2\w+)\(", source(exported=()))
    sources = {"controller.c": controller, "fmu.c": source(exported=exported)}
    description = _description(contents, variables, guid)
    files = {"modelDescription.xml": description.encode()}
    files |= {f"sources/{file}": text.encode() for file, text in sources.items()}
    files |= binary(name, sources)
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

    for i, name in enumerate(contents["sensors"]):
        add(
            name,
            "input",
            "measurement" if contents["observes"] else "measured state",
            f"x[{i}]",
            start=first["x"][i],
        )
    for i, command in enumerate(commands):
        meaning = f"commanded set point, in [{command.low:g}, {command.high:g}]"
        add(command.name, "input", meaning, f"command[{i}]", start=first["command"][i])
    # An observer estimates the state, and no parameter.
    adapts = not contents["observes"]
    for i, name in enumerate(contents["parameters"] * adapts):
        meaning = f"first estimate of {name}" + ("" if first["guess_is_exact"] else UNSET)
        add(f"first_estimate.{name}", "parameter", meaning, f"guess[{i}]", start=first["guess"][i])
    for i, name in enumerate(contents["inputs"]):
        add(name, "output", "input of the plant", f"u[{i}]")
    for i, (name, meaning) in enumerate(
        [*zip(estimates, contents["meanings"], strict=True)] * adapts
    ):
        add(name, "output", f"estimate of {meaning}", f"controller.memory[{i}]")
    for i, name in enumerate(estimates * adapts, len(estimates)):
        add(f"gain.{name}", "output", f"adaptation gain of {name}", f"controller.memory[{i}]")
    for i, name in enumerate(contents["states"] * (not adapts), 2 * len(estimates)):
        add(f"estimate.{name}", "output", f"estimate of {name}", f"controller.memory[{i}]")
    for command in commands:
        place = f"controller.memory[{command.applied}]"
        add(f"applied.{command.name}", "output", "set point in use", place)
    add("V", "output", "Lyapunov function", "V")
    reasons = "".join(f"; {i}: {reason}" for i, reason in enumerate(contents["reasons"], 1))
    add("lapse", "output", f"0 until a condition of the guarantee fails{reasons}", None)
    signs = "".join(f"; {bit}: {meaning}" for _, bit, meaning in contents["flags"])
    add(
        "health", "output", f"0 when all is well, else a sum of signs of a wrong model{signs}", None
    )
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
        description=" | ".join(contents["warning"] + contents["about"]),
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
