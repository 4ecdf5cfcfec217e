"""The `treaties` section."""

from typing import Any


def read_treaties(content: Any) -> Any:
    return content
