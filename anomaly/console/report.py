"""The report: one HTML file that needs nothing else."""

import re
from collections import Counter
from importlib.metadata import version
from pathlib import Path

from anomaly.alerts.message import SEVERITIES, Alert
from anomaly.alerts.overview import Overview
from anomaly.console.rendering import EMPTY_STYLE, SHARED_STYLES, STATIC, hash_source, plotly_path, render
from anomaly.core.errors import AnomalyError

MOST_DETAILED = 500  # beyond this a browser takes too long to open or print the page
_MODULES = (
    "preferences",
    "times",
    "chart_scale",
    "chart_theme",
    "rate_chart",
    "timeline_chart",
    "stack_chart",
    "charts",
    "widgets",
    "report",
)
_IMPORT = re.compile(r"^import [^;]*;\n", re.MULTILINE)


def write_report(path: Path, alerts: list[Alert], overview: Overview) -> None:
    """`alerts` holds the latest message of each."""
    page = render_report(alerts, overview)
    try:
        # A file's name may hold bytes that are not text.
        Path(path).write_text(page, encoding="utf-8", errors="backslashreplace", newline="\n")
    except OSError as error:
        raise AnomalyError(f"{path}: cannot write the report: {error.strerror}") from error


def render_report(alerts: list[Alert], overview: Overview) -> str:
    urgent = sorted(
        alerts, key=lambda a: (SEVERITIES.index(a["severity"]), a["overflow"]["score"]), reverse=True
    )
    style = "\n".join(_read(STATIC / f"css/{name}.css") for name in (*SHARED_STYLES, "report"))
    # In the order of their dependencies the modules make one, with nothing left to import.
    script = "\n".join(_IMPORT.sub("", _read(STATIC / f"js/{name}.js")) for name in _MODULES)
    plotly = (
        re.sub(r"<(?=/script|!--)", r"\\x3c", _read(plotly_path())) if alerts or overview["timelines"] else ""
    )
    policy = (
        f"default-src 'none'; script-src {hash_source(script)} {hash_source(plotly)}; "
        f"style-src {hash_source(style)} {EMPTY_STYLE}; img-src data:; base-uri 'none'; form-action 'none'"
    )
    return render(
        "report.html",
        alerts=urgent,
        detailed=urgent[:MOST_DETAILED],
        by_severity=Counter(alert["severity"] for alert in alerts),
        overview=overview,
        version=version("anomaly"),
        policy=policy,
        style=style,
        script=script,
        plotly=plotly,
    )


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8")
