"""What the report says. Each module here has an `ORDER`, and `chapters(results)`, which may give none."""

from capmodel.registry import modules_of
from capmodel.report.document import Chapter, Results


def chapters_of(results: Results) -> list[Chapter]:
    modules = sorted(modules_of(__name__), key=lambda module: module.ORDER)
    return [chapter for module in modules for chapter in module.chapters(results)]
