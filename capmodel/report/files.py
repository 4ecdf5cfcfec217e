"""The report's files. A renderer's library is imported only if its file is wanted."""

from collections.abc import Callable, Mapping
from dataclasses import fields

from capmodel.report.contents import full_report
from capmodel.report.inputs import Results
from capmodel.results.record import from_json

HTML, EXCEL = "report.html", "report.xlsx"


def read_results(read: Callable[[str], Mapping[str, object] | None]) -> Results:
    """`read` gives the content of one of a run's JSON files by its name, or None if the run lacks it."""
    return from_json(Results, {entry.name: read(f"{entry.name}.json") for entry in fields(Results)})


def render_files(results: Results, *, html: bool = True, excel: bool = False) -> dict[str, bytes]:
    """The page and the workbook, by their file names."""
    document, files = full_report(results), {}
    if html:
        from capmodel.report.render.html import render_html

        files[HTML] = render_html(document)
    if excel:
        from capmodel.report.render.excel import render_excel

        files[EXCEL] = render_excel(document)
    return files
