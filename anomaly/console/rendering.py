"""The templates and files that the console and the report share."""

import base64
import hashlib
import importlib.util
import re
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from anomaly.alerts.formats import block_rules, parties
from anomaly.alerts.message import SEVERITIES
from anomaly.console import figures, wording
from anomaly.core.errors import AnomalyError
from anomaly.core.text import plural
from anomaly.core.units import format_duration, format_time, parse_time

STATIC = Path(__file__).with_name("static")
SHARED_STYLES = ("theme", "base", "evidence", "overview")


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


def hash_source(text: str) -> str:
    """How a content security policy names one inline script or style."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


# Plotly adds its rules to an empty <style> through the DOM, so the policy need only allow that element.
EMPTY_STYLE = hash_source("")


@cache
def plotly_path() -> Path:
    """Found without importing plotly, which is slow."""
    spec = importlib.util.find_spec("plotly")
    if spec and spec.origin and (path := Path(spec.origin).parent / "package_data/plotly.min.js").is_file():
        return path
    raise AnomalyError("the plotly package, which holds the chart library, is missing: pip install plotly")


@cache
def plotly_style_ids() -> list[str]:
    """Plotly injects a style sheet for maps, which the policy would refuse, unless its id is taken."""
    found = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', plotly_path().read_bytes())
    return [each.decode() for each in found]


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.filters.update(
        quantity=wording.quantity,
        plural=plural,
        percent=wording.percent,
        probability=wording.probability,
        duration=format_duration,
        utc=lambda time: format_time(parse_time(time)),
        grouped=lambda number: f"{number:,.0f}",
    )
    templates.globals.update(
        zip=zip,
        block_rules=block_rules,
        parties=parties,
        wording=wording,
        figures=figures,
        SEVERITIES=SEVERITIES,
        plotly_style_ids=plotly_style_ids,
    )
    return templates
