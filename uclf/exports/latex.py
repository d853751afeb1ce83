"""The latex format: a whole document, whose formulas need amsmath alone."""

import re

from uclf import __version__, wording
from uclf.claims import Claims
from uclf.exports import typesetting
from uclf.exports.coefficients import NO_FORMULA
from uclf.exports.text import render
from uclf_model.certificate import Certificate

LINE = 60  # About the number of visible characters that fit.


def as_latex(certificate: Certificate, claims: Claims, cautions: list[str]) -> str:
    about = wording.provenance(claims, cautions) | {"Digits": typesetting.ROUNDING}
    about |= {"Note": NO_FORMULA} if certificate.metric else {}
    groups = {"The plant": typesetting.plant_formulas(certificate.problem)}
    groups |= typesetting.certificate_formulas(certificate)
    sections = {heading: " \\\\\n".join(map(_aligned, group)) for heading, group in groups.items()}
    return render("latex", version=__version__, about=about, sections=sections)


def _aligned(formula: typesetting.Formula) -> str:
    lines, used = [f"  {formula.left} ={{}}&"], 0
    for term in formula.terms:
        width = 1 + len(re.sub(r"\\(left|right|mathrm|frac)|(?<=\\\w)\w+|[\\{}^_, ]", "", term))
        if used and used + width > LINE:
            lines.append("  &")
            used = 0
        lines[-1] += f" {term}"
        used += width
    return " \\\\\n".join(lines)
