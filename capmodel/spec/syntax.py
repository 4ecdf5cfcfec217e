"""YAML text as nodes, within the limits, and its syntax errors in the user's terms."""

import re

import yaml

from capmodel import limits
from capmodel.errors import InputError

_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
# What a word processor or a web page puts in place of a space, a minus sign or nothing.
_PASTED = str.maketrans("\xa0\u2007\u2009\u202f\u3000\u2028\u2029\x85\u2212", "        -", "\u200b\u2060\xad")
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_BLANK = re.compile(r"^[ \t]+$", re.MULTILINE)
_TABS = re.compile(r"^\t+", re.MULTILINE)
_INDENTED_BY_SPACES = re.compile(r"^\t* +[^#\s]", re.MULTILINE)
_PLAIN_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("str", "int", "float", "bool", "map", "seq")}
_TOO_DEEP = f"this is nested more deeply than the limit of {limits.SPEC_DEPTH}. Check the brackets."
_QUOTE = "Put quotes round the whole value."
# Each is tried on the line where the reading failed, and on the one before it.
_CAUSES = (
    (r"^ *\t", "The line is indented with a tab, and others with spaces. Use spaces."),
    (r"^(<{7}|={7}|>{7})", "This is a merge conflict. Resolve it."),
    (r"^[- ]*[\w.]+:[^\s/\\]", "A colon needs a space after it: write key: value."),
    (r"^[- ]*[\w.]+ *=", "Write key: value, with a colon."),
    (r"[“”„‘’]", "Replace the curly quotes with straight ones."),
    (r'"[^"]*\\', "Between double quotes a backslash is special. Write / in paths."),
    (r"^\s*[\w.]+: +- ", f"YAML takes a minus sign and a space for a list. {_QUOTE}"),
    (r"^\s*[\w.]+: +[*@`%|>&!'\"]", f"YAML gives the value's first character a meaning of its own. {_QUOTE}"),
    (r"\{.*\w\([^)]*\[", f"Within braces, YAML takes the [ of an expression for a list. {_QUOTE}"),
    (r"^\s*[-+*/] .*[\w)]", "To spread an expression over lines, put > after its key, and keep comments out of it."),
)


def tidied(text: str) -> str:
    """The same lines, without what pasting adds. Tabs may indent, provided that spaces never do."""
    text = _BLANK.sub("", _FENCE.sub("", text.translate(_PASTED)))
    return text if _INDENTED_BY_SPACES.search(text) else _TABS.sub(lambda tabs: "  " * len(tabs[0]), text)


def compose(text: str, file: str) -> yaml.Node | None:
    """The root node of `text`, or None if it is empty. `file` names it in errors."""
    try:
        _check_events(text, file)
        root: yaml.Node | None = next(yaml.compose_all(text, Loader=_Loader), None)
    except yaml.MarkedYAMLError as error:
        raise _explained(error, text, file) from error
    except (yaml.YAMLError, UnicodeError) as error:
        control = re.search(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", text)
        line = text.count("\n", 0, control.start()) + 1 if control else None
        cause = f"it holds the control character {control[0]!r}. Remove it." if control else str(error)
        raise InputError(f"this is not valid YAML: {cause}", file=file, line=line) from error
    return root


def _check_events(text: str, file: str) -> None:
    """Before anything is built, because deep nesting overflows the library's stack and aliases can multiply."""

    def refuse(message: str) -> InputError:
        return InputError(message, file=file, line=event.start_mark.line + 1 if event.start_mark else None)

    values = letters = documents = 0
    opened: list[tuple[str | None, int, int]] = []  # each collection's anchor, and the counts before it
    sizes: dict[str | None, tuple[int, int]] = {}
    for event in yaml.parse(text, Loader=_Loader):
        if isinstance(event, yaml.DocumentStartEvent):
            documents += 1
        if isinstance(event, yaml.CollectionEndEvent):
            anchor, values_before, letters_before = opened.pop()
            sizes[anchor] = values - values_before, letters - letters_before
        if not isinstance(event, yaml.NodeEvent):
            continue
        if documents > 1 and getattr(event, "value", None) != "":
            raise refuse("a second YAML document starts here, but a spec is one. Remove the --- above, or this part.")
        if (tag := getattr(event, "tag", None)) and tag not in _PLAIN_TAGS:
            shown = tag.replace("tag:yaml.org,2002:", "!!")
            raise refuse(f"YAML takes {shown} for a tag, and a spec has none. Remove it, or put the value in quotes.")
        size = 1, len(getattr(event, "value", ""))
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values, letters))
        elif isinstance(event, yaml.ScalarEvent):
            sizes[event.anchor] = size
        elif event.anchor in sizes:
            size = sizes[event.anchor]
        elif any(event.anchor == anchor for anchor, _, _ in opened):
            raise refuse(f"the alias *{event.anchor} refers to itself. Remove it.")
        else:
            raise refuse(f"YAML takes *{event.anchor} for an alias, but no &{event.anchor} comes before it.")
        values, letters = values + size[0], letters + size[1]
        if len(opened) > limits.SPEC_DEPTH:
            raise refuse(_TOO_DEEP)
        if values > limits.SPEC_VALUES or letters > limits.SPEC_BYTES:
            raise refuse(
                f"with its aliases written out, the spec passes the limit of {limits.SPEC_VALUES:,} values or "
                f"{limits.SPEC_BYTES:,} characters. Put matrices and long tables in files."
            )


def _explained(error: yaml.MarkedYAMLError, text: str, file: str) -> InputError:
    lines = text.split("\n")
    failed = min(error.problem_mark.line, len(lines) - 1) if error.problem_mark else 0
    cause = ", ".join(part for part in (error.context, error.problem) if part)
    if "nesting depth" in cause:  # the library looks ahead, and may meet its own limit first
        return InputError(_TOO_DEEP, file=file, line=failed + 1)
    before = next((index for index in range(failed - 1, -1, -1) if lines[index].partition("#")[0].strip()), failed)
    for pattern, remedy in _CAUSES:
        for index in (failed, before):
            if re.search(pattern, lines[index][:500].partition(" #")[0]):
                return InputError(f"this is not valid YAML ({cause}). {remedy}", file=file, line=index + 1)
    remedy = "Check the indentation and brackets, and put quotes round text that holds : , [ or {."
    if error.context_mark and error.context_mark.line != failed and re.search("flow|quoted", cause):
        remedy = f"Check that the bracket or quote that opens on line {error.context_mark.line + 1} is closed."
    return InputError(f"this is not valid YAML ({cause}). {remedy}", file=file, line=failed + 1)
