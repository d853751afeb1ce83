"""HTML from templates, with every value escaped, and formulas as MathML, which needs no script."""

import jinja2
from markupsafe import Markup


def render(template: str, /, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("uclf.reporting"),
        undefined=jinja2.StrictUndefined,
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["mathml"] = _mathml
    return environment.get_template(f"{template}.html.jinja").render(values)


def _mathml(tex: str) -> Markup:
    """Safe because a formula holds only numbers, operators and names that are identifiers."""
    from latex2mathml.converter import convert

    # A term stands alone so that lines can break, but its sign is spaced as a binary one.
    mathml = convert(f"{{}} {tex}" if tex[0] in "+-=" else tex)
    return Markup(mathml.replace('display="inline"', 'displaystyle="true"'))
