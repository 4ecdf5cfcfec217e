"""YAML as people write it."""

import pytest

from capmodel import limits, pipeline
from capmodel.errors import InputError
from capmodel.spec.document import read_document

SPEC = "name: Société\nmarginals:\n  NO:\n    family: normal\n    mean: -1e3\n    sd: 010\nloss: NO\n"


def read(text):
    document = read_document(text, "s.yaml")
    if document.problems:
        raise InputError(document.problems)
    return document.content


SAVED = {
    "mark": SPEC.encode("utf-8-sig"),
    "utf16": SPEC.encode("utf-16"),
    "cp1252": SPEC.encode("cp1252"),
    "crlf": SPEC.replace("\n", "\r\n").encode(),
    "cr": SPEC.replace("\n", "\r").encode(),
    "tabs": SPEC.replace("  ", "\t").replace(": ", ":\t").replace("\n", "\t\n\t\n").encode(),
    "no-break spaces": SPEC.replace(" ", "\xa0").encode(),
    "word processor": SPEC.replace("-", "−").replace("Société", "“Société”").replace("loss", "\u200bloss").encode(),
    "markers": f"%YAML 1.1\n---\n{SPEC}---\n".encode(),
    "fence": f"```yaml\n{SPEC}```\n".encode(),
    "tags": SPEC.replace("010", "!!float 10").encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_reads_as_the_clean_spec(name, tmp_path, warned):
    (tmp_path / "s.yaml").write_bytes(SAVED[name])
    model = pipeline.check(tmp_path / "s.yaml")
    assert model.name == "Société" and model.marginals["NO"].quantile(0.841344746068543) == pytest.approx(-990)
    assert bool(warned) == (name == "cp1252")


@pytest.mark.parametrize(
    ("text", "content"),
    [
        ("a: {é: max(x, min(y, 1), 2) > 1, b: c}", {"é": "max(x, min(y, 1), 2) > 1", "b": "c"}),
        ("a: {e: layer(x,120,50)}", {"e": "layer(x, 120, 50)"}),
        ("a: [1,0.5,0,1]", ["1", "0.5", "0", "1"]),
        ("a: {1: 2,3: 4}", {"1": "2", "3": "4"}),
        ("a: x + y  # why", "x + y"),
        ("a: 12:30", "12:30"),
        ("a: 'null'", "null"),
    ],
)
def test_values(text, content, warned):
    assert read(text) == {"a": content} and not warned


def test_merges_keep_their_place_and_yield_to_own_keys():
    document = read_document("a: &a {x: 1, y: 2}\nb: &b {y: 3, z: 4}\nc:\n  x: 0\n  <<: [*a, *b]\n  w: 5\n  z: 6", "s")
    assert list(document.content["c"].items()) == [("x", "0"), ("y", "2"), ("z", "6"), ("w", "5")]
    assert [document.lines["c", key] for key in "xyz"] == [4, 1, 7]


def test_anchors_may_be_kept_under_own_keys(fit_spec):
    text = "x-unit: &unit {family: normal, mean: 0, sd: 1}\nmarginals:\n  a: {<<: *unit, mean: 5}\nloss: a"
    assert fit_spec(text).bases == {"a": 5}


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("a:\n  b: 1\n\tc: 2", ":3.*tab"),
        ("a: 1\n---\nb: 2", ":3.*second YAML document"),
        ("a: !include b.yaml", "!include for a tag"),
        ("a: !!python/name:os.getcwd", "tag"),
        ("a: ! b", "tag"),
        ("a: *b", "no &b"),
        ("a: &a [*a]", "itself"),
        ("a: {<<: b}", "alias of a mapping"),
        ("a: 1\nb: 2\na: 3", ":3.*duplicate key 'a', first given on line 1"),
        ("é: x\na: [1,000]", ":2.*1,000 is read as two"),
        ("a: [0,5, 0,25]", "0,5 is read as two"),
        ("a: [1,500, 2,500]", "1,500 is read as two"),
        ("a: {sd: 1,5}", "1,5 is cut in two"),
        ("a: {sd: 1,000,000}", "1,000 is cut in two"),
        ("a: {sd:1}", "space after its colon"),
        ("a:\n  b: 1\n  sd:1\n  c: 2", ":3.*needs a space"),
        ("a: 1\nb = 2\n", ":2.*with a colon"),
        ("a: {name: Life, Q3}", "'Q3' has no value.*quotes"),
        ("a: {name: “Life, Q3”}", "curly"),
        ("a: - x + y", "minus sign"),
        ("a: 'x' + y", "first character"),
        ("a: {e: interp(x, [0, 1], [2, 3]) > 1}", "for a list"),
        ("a:\n  x  # first\n  + y", ":3.*over lines"),
        ("a: {b: 1\nc: 2", "opens on line 1"),
        ('a: "C:\\data\\x.csv"', "backslash"),
        ("a: 1\nb: \x07", ":2.*control character"),
        ("a: 1\n<<<<<<< HEAD\nb: 2", ":2.*merge conflict"),
        ("? [a, b]\n: 1", "plain text"),
    ],
)
def test_refusals(text, says):
    with pytest.raises(InputError, match=says):
        read(text)


@pytest.mark.parametrize(("text", "says"), [("a: [1,500]", "two numbers"), ("a: Fund #2", "read as 'Fund'")])
def test_doubts_are_warned_of(text, says, warned):
    read(text)
    assert says in warned[0]


def chain(link, length):
    return "a0: &a0 {x: 1}\n" + "".join(f"a{n + 1}: &a{n + 1} {link.replace('@', f'*a{n}')}\n" for n in range(length))


@pytest.mark.parametrize(
    "text",
    ["a: " + "[" * 100_000, chain("[@, @, @]", 30), chain("[@]", 60), chain("{<<: @}", 60)],
    ids=["nesting", "multiplying aliases", "nested aliases", "nested merges"],
)
def test_limits(text):
    with pytest.raises(InputError, match="limit"):
        read(text)


def test_limits_on_size_and_risks(refusal, monkeypatch):
    monkeypatch.setattr(limits, "RISKS", 1)
    assert "limit of 1." in refusal("marginals: {a: 1, b: 2}")
    monkeypatch.setattr(limits, "SPEC_BYTES", 20)
    assert "limit of 20 bytes" in refusal(SPEC)
