"""Measured figures go straight into the docs, between markers, so that nobody retypes them."""

import os
import platform
import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def table(headings, rows, text_columns=1):
    rule = ["---"] * text_columns + ["--:"] * (len(headings) - text_columns)
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (headings, rule, *rows))


def fill(page, blocks):
    """Replace what stands between `<!-- name -->` and `<!-- end -->` for each named block."""
    path = DOCS / page
    text = path.read_text(encoding="utf-8")
    for name, content in blocks.items():
        print(f"{content}\n")
        marked = re.search(rf"<!-- {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        text = f"{text[: marked.start(1)]}{content}\n{text[marked.end(1) :]}"
    path.write_text(text, encoding="utf-8")


def hardware():
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, Python {platform.python_version()}"
