"""YAML text as mappings, lists and text, with the line of every key.

Every scalar stays text, and the key that receives it decides what it means. So NO is Norway, 010 is ten where a
number is wanted, and a column may be called 1e3.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import yaml

from capmodel.errors import InputError, Key, Problem

_NULLS = ("", "~", "null", "Null", "NULL")
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass
class Document:
    file: str
    content: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    overridden: list[Key] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)  # faults that did not stop the reading

    def locate(self, problem: Problem) -> Problem:
        """Add the file, and the line of the nearest key that is written in it."""
        if problem.file:
            return problem
        key = problem.key
        if any(key[: len(changed)] == changed for changed in self.overridden):
            return replace(problem, file=f"{self.file} (as overridden)")
        while key and key not in self.lines:
            key = key[:-1]
        return replace(problem, file=self.file, line=self.lines.get(key))


def read_document(text: str, file: str) -> Document:
    document = Document(file)
    try:
        root = yaml.compose(text, Loader=_Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else None
        cause = ", ".join(part for part in (error.context, error.problem) if part)
        remedy = "Check the indentation and brackets, and put quotes round text that holds : , [ or {."
        raise InputError(f"this is not valid YAML: {cause}. {remedy}", file=file, line=line) from error
    except yaml.YAMLError as error:
        raise InputError(f"this is not valid YAML: {error}", file=file) from error
    document.content = _convert(root, (), document) if root else None
    return document


def _convert(node: yaml.Node, key: Key, document: Document) -> Any:
    if len(key) > 40:
        raise InputError("an alias refers to itself. Remove it.", file=document.file, line=node.start_mark.line + 1)
    document.lines.setdefault(key, node.start_mark.line + 1)
    if isinstance(node, yaml.ScalarNode):
        return None if not node.style and node.value in _NULLS else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_convert(item, (*key, index), document) for index, item in enumerate(node.value)]
    mapping: dict[str, Any] = {}
    merged: list[yaml.Node] = []
    for name_node, value in node.value:
        name, line = name_node.value, name_node.start_mark.line + 1
        if not isinstance(name_node, yaml.ScalarNode):
            document.problems.append(Problem("a key must be plain text. Put it in quotes.", key, document.file, line))
        elif name == "<<" and not name_node.style:
            merged += value.value if isinstance(value, yaml.SequenceNode) else [value]
        elif name in mapping:
            message = f"duplicate key {name!r}, first given on line {document.lines[(*key, name)]}. Remove one."
            document.problems.append(Problem(message, key, document.file, line))
        else:
            document.lines[(*key, name)] = line
            mapping[name] = _convert(value, (*key, name), document)
    for source in merged:
        if not isinstance(source, yaml.MappingNode) or source is node:
            raise InputError("<< takes an alias of another mapping.", key, document.file, source.start_mark.line + 1)
        mapping |= {name: value for name, value in _convert(source, key, document).items() if name not in mapping}
    return mapping
