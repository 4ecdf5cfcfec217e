"""Text, read as the number, flag or path that a key wants."""

import re
from decimal import Decimal, InvalidOperation
from pathlib import PureWindowsPath

NUMBER = re.compile(r"[-+]?([0-9]+(_[0-9]+)*(\.([0-9]+(_[0-9]+)*)?)?|\.[0-9]+)([eE][-+]?[0-9]{1,4})?\s*%?")
_CRAMPED = re.compile(r"[a-z_]+:[^\s/\\]")
FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def describe(value: object) -> str:
    """What was written, for an error that says "but is ..."."""
    if value is None:
        return "empty"
    if isinstance(value, str) and _CRAMPED.match(value):
        return f"{value[:60]!r} (a colon needs a space after it)"
    return "a mapping" if isinstance(value, dict) else "a list" if isinstance(value, list) else repr(value)[:60]


def as_decimal(value: object) -> Decimal | None:
    """Decimal, so that 99.7% is the same float as 0.997 and a long seed keeps its digits."""
    text = str(value).strip()
    if not isinstance(value, str | int | float) or not NUMBER.fullmatch(text):
        return None
    try:
        return Decimal(text.rstrip("% ")).scaleb(-2) if text.endswith("%") else Decimal(text)
    except InvalidOperation:
        return None


def read_flag(value: object) -> bool:
    if str(value).lower() not in FLAGS:
        raise ValueError(f"must be true or false, but is {describe(value)}.")
    return FLAGS[str(value).lower()]


def read_text(value: object) -> str:
    if isinstance(value, list):
        raise ValueError("must be text, but is a list. Put quotes round text that starts with [ or with - and a space.")
    if not isinstance(value, str | int | float) or not str(value).strip():
        raise ValueError(f"must be text, but is {describe(value)}.")
    return str(value)


class ForeignText(str):
    """Text from a file in another folder than the spec's, such as a spec that it extends."""

    folder: str  # as the spec would write it


def read_path(value: object) -> str:
    """The path from the spec's folder, whichever file holds it."""
    path = read_text(value)
    return f"{value.folder}/{path}" if isinstance(value, ForeignText) and not PureWindowsPath(path).anchor else path


def text_from(folder: str, text: str) -> str:
    """Text that remembers its file's folder, in case it turns out to be a path."""
    if not folder:
        return text
    foreign = ForeignText(text)
    foreign.folder = folder
    return foreign
