"""YAML text as mappings, lists and text, with the line of every key.

Every scalar stays text, and the key that receives it decides what it means. So NO is Norway, 010 is ten where a
number is wanted, and a column may be called 1e3.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import yaml

from capmodel import limits
from capmodel.declare.scalars import text_from
from capmodel.errors import InputError, Key, Problem
from capmodel.notices import warn
from capmodel.spec.syntax import compose, tidied

_NULLS = ("", "~", "null", "Null", "NULL")
_CURLY_OPEN, _CURLY_CLOSE = tuple("“”„‘’«"), tuple("“”‘’»")
_BEFORE_COMMA, _AFTER_COMMA = re.compile(r"[-+]?[0-9]+"), re.compile(r"[0-9]+(\.[0-9]+)?%?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}(\.[0-9]+)?")
_NUMBERED = re.compile(r" +#[0-9]")


@dataclass
class Document:
    """A spec's content as mappings, lists and text, and where each key is written."""

    file: str
    content: Any = None
    lines: dict[Key, int] = field(default_factory=dict)
    files: dict[Key, str] = field(default_factory=dict)  # of the keys that another file states
    blank: set[Key] = field(default_factory=set)  # keys with nothing after the colon
    overridden: list[Key] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)  # faults that did not stop the reading
    doubts: list[str] = field(default_factory=list)  # warnings from the reading, which the fit passes on

    def locate(self, problem: Problem) -> Problem:
        """Add the file, and the line of the nearest key that is written in it."""
        if problem.file:
            return problem
        key = problem.key
        added = key and key not in self.lines and any(changed[: len(key)] == key for changed in self.overridden)
        if added or any(key[: len(changed)] == changed for changed in self.overridden):
            return replace(problem, file=f"{self.file} (as overridden)")
        while key and key not in self.lines:
            key = key[:-1]
        return replace(problem, file=self.files.get(key, self.file), line=self.lines.get(key))

    def add_doubts(self, doubts: Iterable[str], file: str, written: str) -> None:
        """They go into model.json, which must not depend on where the spec lies, so `file` is named as `written`."""
        self.doubts += (doubt.replace(file, written, 1) for doubt in doubts)


def read_document(text: str, file: str, folder: str = "") -> Document:
    """`folder` is the file's own, from that of the spec which extends it."""
    document, text = Document(file), tidied(text)
    if root := compose(text, file):
        document.content = _Converter(document, text, folder).convert(root, ())
    return document


def _is_plain(node: yaml.Node) -> bool:
    return isinstance(node, yaml.ScalarNode) and not node.style


def _is_empty(node: yaml.Node) -> bool:
    return _is_plain(node) and not node.value


class _Converter:
    """Also catches what YAML reads without complaint, but not as it was meant."""

    def __init__(self, document: Document, text: str, folder: str) -> None:
        self.document, self.text, self.folder = document, text, folder

    def fault(self, message: str, key: Key, node: yaml.Node) -> None:
        self.document.problems.append(Problem(message, key, self.document.file, node.start_mark.line + 1))

    def doubt(self, message: str, key: Key, node: yaml.Node) -> None:
        warn(str(Problem(message, key, self.document.file, node.start_mark.line + 1)))

    def written(self, first: yaml.Node, last: yaml.Node) -> str:
        return self.text[first.start_mark.index : last.end_mark.index]

    def convert(self, node: yaml.Node, key: Key, merges: int = 0) -> Any:
        self.document.lines.setdefault(key, node.start_mark.line + 1)
        if len(key) + merges > limits.SPEC_DEPTH:
            message = f"through aliases, this is nested more deeply than the limit of {limits.SPEC_DEPTH}."
            raise InputError(message, file=self.document.file, line=node.start_mark.line + 1)
        if isinstance(node, yaml.ScalarNode):
            if _is_empty(node):
                self.document.blank.add(key)
            text = self.scalar(node, key)
            return text and text_from(self.folder, text)
        if isinstance(node, yaml.SequenceNode):
            if node.flow_style:
                self.check_commas(node, key)
            return [self.convert(item, (*key, index), merges) for index, item in enumerate(node.value)]
        return self.mapping(node, key, merges)

    def scalar(self, node: yaml.ScalarNode, key: Key) -> str | None:
        text: str = node.value
        if node.style:
            return text
        if _NUMBERED.match(self.text, node.end_mark.index):
            self.doubt(f"is read as {text!r}, since # starts a comment. To keep the rest, use quotes.", key, node)
        if text.startswith(_CURLY_OPEN):
            if len(text) > 1 and text.endswith(_CURLY_CLOSE):
                return text[1:-1]
            self.fault(f"{text!r} opens with a curly quote, which YAML does not know. Use straight ones.", key, node)
        return None if text in _NULLS else text

    def splits_number(self, left: yaml.Node, right: yaml.Node) -> bool:
        """Digits, a comma and digits, with no space."""
        touching = right.start_mark.index == left.end_mark.index + 1 and _is_plain(left) and _is_plain(right)
        return bool(touching and _BEFORE_COMMA.fullmatch(left.value) and _AFTER_COMMA.fullmatch(right.value))

    def check_commas(self, node: yaml.SequenceNode, key: Key) -> None:
        """[1,0.5] is two numbers, [1,000] and [0,5, 1] are slips, and [250,500] may be either."""
        pairs = list(pairwise(node.value))
        spaced = any(self.text.startswith(", ", left.end_mark.index) for left, _ in pairs)
        for left, right in (pair for pair in pairs if self.splits_number(*pair)):
            shown = self.written(left, right)
            message = f"{shown} is read as two numbers. For two, put a space after the comma. For one, leave out"
            message += " any thousands separator, and write a decimal point."
            if spaced or re.match("0[0-9]", right.value):
                return self.fault(message, key, left)
            if _THOUSANDS.fullmatch(shown):
                self.doubt(message, key, left)
        return None

    def flow_entries(self, node: yaml.Node, key: Key) -> list[tuple[yaml.Node, yaml.Node]]:
        """Within braces every comma ends a value, and what follows it becomes a key with no value."""
        entries: list[tuple[yaml.Node, yaml.Node]] = []
        depth = 0  # of the round brackets that the last value left open
        for name, value in node.value:
            last = entries[-1][1] if entries else name
            bare = _is_plain(name) and _is_empty(value)
            if bare and depth > 0:
                whole = yaml.ScalarNode("", f"{last.value}, {name.value}", last.start_mark, name.end_mark)
                entries[-1] = entries[-1][0], whole
                depth += name.value.count("(") - name.value.count(")")
                continue
            if bare and self.splits_number(last, name):
                remedy = "Write a decimal point, and no thousands separator but _."
                self.fault(f"{self.written(last, name)} is cut in two at its comma. {remedy}", key, name)
            elif bare and ":" in name.value:
                self.fault(f"{name.value!r} needs a space after its colon.", key, name)
            elif bare and entries and _is_plain(last) and not self.text.startswith(":", name.end_mark.index):
                remedy = "Give it one, or if it belongs to the text before the comma, put that in quotes."
                self.fault(f"{name.value!r} has no value. {remedy}", key, name)
            else:
                entries.append((name, value))
            depth = value.value.count("(") - value.value.count(")") if _is_plain(value) else 0
        return entries

    def mapping(self, node: yaml.Node, key: Key, merges: int) -> dict[str, Any]:
        lines = self.document.lines
        entries = self.flow_entries(node, key) if getattr(node, "flow_style", False) else node.value
        mapping: dict[str, Any] = {}
        own: dict[str, int] = {}
        for name_node, value in entries:
            if not isinstance(name_node, yaml.ScalarNode):
                self.fault("a key must be plain text. Put it in quotes.", key, name_node)
                continue
            name, line = self.scalar(name_node, key) or name_node.value, name_node.start_mark.line + 1
            if name in own:
                self.fault(f"duplicate key {name!r}, first given on line {own[name]}. Remove one.", key, name_node)
            elif name == "<<" and not name_node.style:
                for source in value.value if isinstance(value, yaml.SequenceNode) else [value]:
                    if isinstance(source, yaml.MappingNode):
                        merged = self.convert(source, key, merges + 1)
                        mapping |= {inner: item for inner, item in merged.items() if inner not in mapping}
                    else:
                        self.fault("<< takes an alias of a mapping, such as <<: *name.", key, name_node)
            else:
                if not merges or (*key, name) not in lines:
                    lines[(*key, name)] = line
                mapping[name] = self.convert(value, (*key, name), merges)
            own.setdefault(name, line)
        return mapping
