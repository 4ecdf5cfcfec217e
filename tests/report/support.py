"""Reading back what a report shows."""

import base64
import json
import re

from capmodel.report.contents import full_report
from capmodel.report.document import Table
from capmodel.report.files import read_results


def document_of(run):
    def read(name):
        return json.loads((run / name).read_text()) if (run / name).exists() else None

    return full_report(read_results(read))


def tables_in(document, chapter):
    """The tables of one chapter of the page, by title, each as a dict for each row."""
    (found,) = [one for one in document.chapters if one.title == chapter]
    return {
        table.title: [dict(zip([column.title for column in table.columns], row, strict=True)) for row in table.rows]
        for table in found.shown_in("page")
        if isinstance(table, Table)
    }


def images_in(page):
    return [base64.b64decode(data).decode() for data in re.findall(r'src="data:image/svg\+xml;base64,([^"]+)"', page)]


def headings_in(run):
    return re.findall(r"<h2>(.+)</h2>", (run / "report.html").read_text())
