"""Filling the templates. Every value is escaped unless it is `Markup`."""

import math
from functools import cache
from typing import Any

import jinja2
from markupsafe import Markup

from bids_psyclass.errors import counted, listing
from bids_psyclass.version import __version__


def figure(value: object, pattern: str = ".2f") -> str:
    """Format a number or a table's cell, and give a dash where there is none."""
    number = math.nan if value in (None, "n/a") else float(str(value))
    return (
        "–" if math.isnan(number) else format(number, "z" + pattern if pattern[0] == "." else pattern).replace("-", "−")
    )


def p_value(value: object) -> str:
    return "< 0.001" if float(str(value)) < 0.001 else figure(value, ".3f")


def _inline(figure: object) -> Markup:
    # Imported here since that module renders templates too.
    from bids_psyclass.report.inline import inline

    return inline(figure)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(str(__package__)),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"figure": figure, "p_value": p_value, "counted": counted, "listing": listing}
    environment.filters["inline"] = _inline
    environment.globals["version"] = __version__
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


def macros(template: str, **values: Any) -> Any:
    """Return a template's macros, as the attributes of an object."""
    return _environment().get_template(template).make_module(values)
