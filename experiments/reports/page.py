"""Writing findings: one HTML page that needs no other file, and its tables and figures."""

import base64
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2

from drsim.core.errors import InputError
from drsim.core.version import __version__
from drsim.experiments.records.files import csv_bytes, write_files
from drsim.experiments.reports.findings import Findings

PAGE = "report.html"
_DOTS_PER_INCH, _PIXELS_PER_INCH = 160, 112
_OWN_NAME = r"(?:tables/|figures/)?[\w-]+\.(?:csv|png|pdf)"


def write_report(
    sections: Sequence[Findings],
    folder: Path,
    overwrite: bool,
    beside: Mapping[Path, bytes | None] | None = None,
) -> list[Path]:
    """Files of an earlier report are replaced, since they can be made again. Others are not.

    The files `beside` it are written with it, all or none.
    """
    contents: dict[str, bytes] = {}
    rendered = [_section(findings, contents) for findings in sections]
    template = Path(__file__).with_name("page.html").read_text("utf-8")
    page = jinja2.Environment(autoescape=True).from_string(template)
    html = page.render(sections=rendered, files=list(contents), version=__version__)
    contents = {PAGE: html.encode(), **contents}

    earlier = _earlier_files(folder)
    for name in contents:
        if not overwrite and name not in earlier and (folder / name).exists():
            raise InputError(
                f"{folder / name} exists and is not from a drsim report; "
                f"move it, or run: drsim report {folder} --overwrite"
            )
    files = {folder / name: contents.get(name) for name in (*contents, *earlier)}
    files |= beside or {}
    write_files(files)
    return [path for path, content in files.items() if content is not None]


def _section(findings: Findings, contents: dict[str, bytes]) -> dict[str, Any]:
    kind, figures = findings._kind, []
    if len(findings.rows):
        contents[f"{kind}.csv"] = csv_bytes(findings.rows)
    for name, frame in findings.tables.items():
        contents[f"tables/{kind}-{name}.csv"] = csv_bytes(frame)
    for name, chart in findings._charts.items():
        figure = chart.draw()
        for form in ("pdf", "png"):
            figure.savefig(image := io.BytesIO(), format=form, dpi=_DOTS_PER_INCH)
            contents[f"figures/{kind}-{name}.{form}"] = image.getvalue()
        png = base64.b64encode(image.getvalue()).decode()
        width = round(_PIXELS_PER_INCH * figure.get_figwidth())
        figures.append({"caption": chart.caption, "png": png, "width": width})
    return {
        "title": findings.title,
        "finding": findings._finding,
        "why_no_series": findings._why_no_series,
        "figures": figures,
        "notes": findings.notes,
        "tables": [(each, each.cells(findings._currency)) for each in findings._tables.values()],
    }


def _earlier_files(folder: Path) -> set[str]:
    try:
        head = (folder / PAGE).read_bytes()[:100_000].decode(errors="replace")
    except OSError:
        return set()
    if not (listed := re.search(r'<meta name="drsim-files" content="([^"]*)">', head)):
        return set()
    return {PAGE, *(name for name in listed[1].split() if re.fullmatch(_OWN_NAME, name))}
