"""A page that needs no other file, made of the dashboard's own charts."""

import base64
import hashlib
import html
import posixpath
import re
from collections.abc import Sequence
from importlib.resources import files

import msgspec
import numpy as np

from service.plots.plotted import Plotted

_MOST_POINTS = 200_000
_LEAST_POINTS_A_SERIES = 5_000
_ENTRY = "report.js"
_SHEETS = (
    "vendor/uplot/uPlot.min.css",
    "styles/base.css",
    "styles/charts.css",
    "styles/report.css",
)
_IMPORT = re.compile(r' from "(\.[^"]*)";$', re.MULTILINE)
_PAGE = """<!doctype html>
<html lang="en" data-time-zone="UTC">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} · Offbeat</title>
<style>{style}</style>
<!-- uPlot:
{licence}-->
<script>{uplot}</script>
<script type="importmap">{modules}</script>
<script type="module">{start}</script>
</head>
<body>
<main class="stack"></main>
<noscript>This report needs JavaScript.</noscript>
<script type="application/json" id="series">{series}</script>
</body>
</html>
"""


def as_html(series: Sequence[Plotted]) -> str:
    most = max(_LEAST_POINTS_A_SERIES, _MOST_POINTS // len(series))
    style = "".join(map(_read, _SHEETS))
    scripts = {
        "uplot": _read("vendor/uplot/uPlot.iife.min.js"),
        "modules": _json({"imports": _modules()}),
        "start": f'import "{_ENTRY}";',
    }
    is_one = len(series) == 1 or series[0].members
    allowed = " ".join(map(_digest, scripts.values()))
    return _PAGE.format(
        policy=f"default-src 'none'; style-src {_digest(style)}; script-src {allowed} data:",
        title=html.escape(series[0].name if is_one else f"{len(series):,} series"),
        style=style,
        licence=_read("vendor/uplot/LICENSE"),
        series=_json([_document(each.thinned(most)) for each in series]),
        **scripts,
    )


def _modules() -> dict[str, str]:
    """Each module as a data URL. Those have no folder, so they import one another by full name."""
    modules: dict[str, str] = {}
    waiting = [_ENTRY]

    def by_full_name(found: re.Match[str]) -> str:
        waiting.append(posixpath.normpath(posixpath.join(posixpath.dirname(name), found[1])))
        return f' from "{waiting[-1]}";'

    while waiting:
        if (name := waiting.pop()) not in modules:
            source = _IMPORT.sub(by_full_name, _read(name)).encode()
            modules[name] = f"data:text/javascript;base64,{base64.b64encode(source).decode()}"
    return modules


def _document(series: Plotted) -> dict[str, object]:
    columns = {
        name: (column if name in ("value", "expected") else np.round(column, 2)).tolist()
        for name, column in series.columns.items()
    }
    times = series.indexes if series.times is None else series.times / 1e9
    return {
        "name": series.name,
        "points": series.points,
        "isDated": series.times is not None,
        "columns": columns | {"index": series.indexes.tolist(), "time": times.tolist()},
        "members": [[name, values.tolist()] for name, values in series.members.items()],
        "threshold": series.threshold,
        "counter": series.counter,
        "alarms": [alarm.model_dump() for alarm in series.alarms],
        "discords": series.discords.model_dump() if series.discords else None,
    }


def _json(document: object) -> str:
    """Without `<`, no name can end the script element that holds it. NaN becomes null."""
    return msgspec.json.encode(document).decode().replace("<", "\\u003c")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _read(name: str) -> str:
    return files("service").joinpath(f"web/{name}").read_text(encoding="utf-8")
