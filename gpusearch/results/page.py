"""Renders a report as one HTML file that works offline, in the style that all our reports share.

The stylesheet gives `header`, `section` (a card), `.columns` (cards side by side), `.figures` of `.figure`
(`<b>` and `<span>`), `table` inside `.scroll`, `.number`, `.sequence`, `.muted`, `.warning`, `.changed`,
`.doubtful`, and the colours `--accent`, `--second`, `--third`, `--danger`, `--muted` and `--line`.
"""

import base64
import hashlib
import json
import math
from html import escape
from importlib.resources import files
from typing import Any

from gpusearch import __version__


def asset(name: str) -> str:
    return files("gpusearch.results").joinpath("assets", name).read_text(encoding="utf-8")


def render_page(title: str, body_html: str, script: str = "", data: Any = None) -> str:
    """Return a whole page, headed by `title`, which is plain text.

    The caller escapes users' text in `body_html`. `script` is our own code, and sees `data` as the constant
    `DATA`, with null for NaN. No other script runs, not even an `onclick`, and nothing is fetched.
    """
    scripts, allowed = "", "'none'"
    if data is not None:
        scripts += data_element("data", data)
    if script:
        if data is not None:
            script = f'const DATA = JSON.parse(document.getElementById("data").textContent);\n{script}'
        script = f'"use strict";\n{script}'.replace("\r\n", "\n")
        allowed = f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
        scripts += f"<script>{script}</script>\n"
    policy = (
        f"default-src 'none'; script-src {allowed}; style-src 'unsafe-inline'; img-src data:; "
        "base-uri 'none'; form-action 'none'"
    )
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{escape(title)}</title>
<style>
{asset("page.css")}</style>
</head>
<body>
<header><h1>{escape(title)}</h1><span class="muted">gpusearch {__version__}</span></header>
<main>
{body_html}
</main>
{scripts}</body>
</html>
"""


def data_element(name: str, data: Any) -> str:
    """Return an element with the id `name`, whose text is `data` as JSON."""
    try:
        text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    except (TypeError, ValueError):
        text = json.dumps(_plain(data), separators=(",", ":"))
    text = text.replace("<", "\\u003c")  # no text can close the element or open a comment
    return f'<script type="application/json" id="{name}">{text}</script>\n'


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
