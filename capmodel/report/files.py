"""The report's files. The chapters and a renderer's library are imported only if a file is wanted."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING

from capmodel.results.record import from_json

if TYPE_CHECKING:
    from capmodel.report.inputs import Results

HTML, EXCEL = "report.html", "report.xlsx"


def read_results(read: Callable[[str], Mapping[str, object] | None]) -> "Results":
    """`read` gives the content of one of a run's JSON files by its name, or None if the run lacks it."""
    from capmodel.report.inputs import Results

    return from_json(Results, {entry.name: read(f"{entry.name}.json") for entry in fields(Results)})


def render_files(results: "Results", *, html: bool = True, excel: bool = False) -> dict[str, bytes]:
    """The page and the workbook, by their file names."""
    from capmodel.report.contents import full_report

    document, files = full_report(results), {}
    if html:
        from capmodel.report.render.html import render_html

        files[HTML] = render_html(document)
    if excel:
        from capmodel.report.render.excel import render_excel

        files[EXCEL] = render_excel(document)
    return files
