"""The shared reader, seen through a description."""

import codecs
import os
import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fieldloom.descriptions import load_description
from fieldloom.files import FileError
from support.user_files import DESCRIPTION, assert_only_problem, problems_of, save
from support.user_files import DESCRIPTION_HEAD as HEAD

CLEAN = DESCRIPTION + "    label: Dämpfung °C\n"
COIL = "{table: coil, offset: 1}"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "meter.yaml"


SAVED = {
    **{
        f"{encoding}{' with a mark' if mark else ''}": (mark + CLEAN).encode(encoding)
        for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be")
        for mark in ("", "\ufeff")
    },
    "two marks": "\ufeff\ufeff" + CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "Ctrl-Z": CLEAN + "\x1a",
    "no last newline": CLEAN.rstrip(),
    "no-break spaces": CLEAN.replace(" ", "\u00a0"),
    "zero-width spaces": CLEAN.replace("flow", "\u200bflow"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "tabs after values": CLEAN.replace("\n", "\t\n\t\n\t# note\n").replace(": ", ":\t"),
    "document marks": f"---\n{CLEAN}---\n",
    "quoted numbers": CLEAN.replace("offset: 10", "offset: '10'"),
    "keywords in capitals": CLEAN.replace("holding", "Holding").replace("CDAB", "cdab"),
}


@pytest.mark.parametrize("how", SAVED)
def test_however_it_was_saved_the_result_is_the_same(path, how):
    description = load_description(save(path, SAVED[how]))
    assert description == load_description(save(path, CLEAN))
    assert description.parameter("damping").label == "Dämpfung °C"


def test_a_code_page_is_harmless_in_comments(path):
    saved = load_description(save(path, f"# Zähler\n{DESCRIPTION}".encode("cp1252")))
    assert saved == load_description(save(path, DESCRIPTION))


def test_a_code_page_is_never_guessed(path):
    save(path, CLEAN.encode("cp1252"))
    assert_only_problem(load_description, path, 18, "save it as UTF-8")


def test_text_that_only_looks_like_utf8_is_not_trusted_in_a_code_page_file(path):
    save(path, f"# é\n{HEAD}  Ã©: {COIL}".encode("cp1252"))
    assert_only_problem(load_description, path, 5, "not UTF-8 (first on line 1)")


@pytest.mark.parametrize("name", ["0101", "NO", "1e3", "null", "~", "2026-01-01", "0x10", "1:30"])
def test_scalars_stay_the_text_that_was_typed(path, name):
    save(path, f"{HEAD}  {name}:\n    table: coil\n    offset: 1\n    label: {name}\n")
    (parameter,) = load_description(path).parameters
    assert (parameter.name, parameter.label) == (name, name)


@pytest.mark.parametrize("typed", ["10", "010", "0x0A", "0X0a", "0b1010", "+10", "10.0"])
def test_ways_to_write_ten(path, typed):
    save(path, f"{HEAD}  a: {{table: coil, offset: {typed}}}")
    assert load_description(path).parameters[0].field.offset == 10


@pytest.mark.parametrize("typed", ["1.000", "1_0", "1 000", "1e1", "0o12", "A", "true", "1:30"])
def test_what_is_not_plainly_a_whole_number_is_refused(path, typed):
    save(path, f"{HEAD}  a:\n    table: coil\n    offset: {typed}")
    assert_only_problem(load_description, path, 6, "expected a whole number")


def test_anchors_and_merge_keys(path):
    save(
        path,
        f"""{HEAD}\
  a: &float {{table: input, offset: 0, type: float32, unit: bar}}
  b: &slow {{offset: 2, <<: *float, unit: kPa, poll: 1min}}
  c: {{<<: [*float, *slow], offset: 4}}
""",
    )
    found = [(p.field.offset, p.field.unit, p.poll) for p in load_description(path).parameters]
    assert found == [(0, "bar", None), (2, "kPa", 60), (4, "bar", 60)]


BLOCK = f"{HEAD}  a:\n    table: coil\n    offset: 1\n"
ALIASES = "k0: &k0 [x, x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"k{n}: &k{n} [{f'*k{n - 1}, ' * 10}]\n" for n in range(1, 12)
)
MISTAKES = [
    ("", 1, "the file is empty"),
    ("# only a comment\n", 1, "the file is empty"),
    ("- a\n- b\n", 1, "not a list"),
    (b"PK\x03\x04\x14\x00", 1, "a workbook"),
    (b"{\\rtf1\\ansi model", 1, "rich text"),
    (codecs.BOM_UTF16_LE + BLOCK.encode("utf-16-le")[:-3], 6, "cut or damaged"),
    (BLOCK + "\0\0\0", 7, "U+0000"),
    (f"```yaml\n{BLOCK}```\n", 1, "code fence"),
    (BLOCK + "<<<<<<< HEAD\n    unit: a\n=======\n", 7, "merge conflict"),
    (BLOCK + "\tunit: s\n", 7, "indented with a tab"),
    (BLOCK.replace("    table", "\ttable"), 5, "indented with a tab"),
    (BLOCK + "    unit: \u201cs\u201d\n", 7, "typographic quotes"),
    (BLOCK + "    help: \u201cnote: this\u201d\n", 7, "typographic quotes"),
    (BLOCK + "    unit: \u200es\n", 7, "left-to-right mark"),
    (BLOCK + "    unit: \ufffdC\n", 7, "lost a character"),
    (BLOCK + '    unit: "a\\0"\n', 7, "U+0000"),
    (BLOCK + "    unit: %\n", 7, 'as in "%"'),
    (BLOCK + "    unit s\n    label: x\n", 7, "a space after the colon"),
    (BLOCK.replace("table: coil", "table:coil"), 5, "a space after the colon"),
    (BLOCK + "   unit: s\n", 7, "indented alike"),
    (BLOCK + '    unit: "s\n    label: x\n', 7, "a quote is not closed"),
    (f"{HEAD}  a: {{table: coil, offset: 1\n  b: {COIL}\n", 4, "has its '}'"),
    (f"{HEAD}  a: {{table: coil, offset:1}}\n", 4, "put a space after the colon"),
    (f"{HEAD}  a: {{table: input, offset: 1, type: int16, scale: 1,5}}", 4, "decimal point"),
    (BLOCK + "    offset: 2\n", 7, "'offset' is given twice: first on line 6"),
    (BLOCK + f"  A: {COIL}\n", 7, "'a' is on line 4"),
    (BLOCK.replace("offset", "ofset"), 6, "did you mean 'offset'?"),
    (BLOCK.replace("offset", "Offset"), 6, "did you mean 'offset'?"),
    (BLOCK + "    colour: red\n", 7, "expected one of table, offset"),
    (BLOCK.replace("coil", "coils"), 5, "did you mean 'coil'?"),
    (BLOCK + "    poll:\n", 7, "the value is missing"),
    (BLOCK + "    unit: [s]\n", 7, "not a list"),
    (BLOCK + "    [x]: 1\n", 7, "text as a key"),
    (BLOCK + "    <<: 5\n", 7, "alias of a mapping"),
    (BLOCK + "    unit: !!python/name:os.getcwd\n", 7, "not supported"),
    (BLOCK + "  b: &b {<<: *b}\n", 7, "needs a finished '&b'"),
    (f"{BLOCK}---\n{BLOCK}", 7, "second document"),
    ("a: " + "{a: " * 100 + "}" * 100, 1, "limit of 32"),
    (ALIASES, 6, "aliases written out"),
    (BLOCK + "    help: " + "x" * 8001, 7, "limit of 8,000"),
    ("#" * (4 * 2**20 + 1), 1, "limit of 4 MiB"),
]


@pytest.mark.parametrize(
    ("content", "line", "words"), MISTAKES, ids=[words for *_, words in MISTAKES]
)
def test_a_mistake_is_named_on_its_line(path, content, line, words):
    assert_only_problem(load_description, save(path, content), line, words)


@pytest.mark.parametrize("ending", ["\r\n", "\r", "\r\r\n"])
def test_lines_are_counted_whatever_ends_them(path, ending):
    save(path, (BLOCK + "    pol: 1s\n").replace("\n", ending).encode("utf-16"))
    assert_only_problem(load_description, path, 7, "did you mean 'poll'?")


def test_what_is_not_a_file_is_refused_without_waiting(path):
    assert_only_problem(load_description, path, 0, "no such file")
    assert_only_problem(load_description, path.parent, 0, "a folder")
    os.mkfifo(path)
    assert_only_problem(load_description, path, 0, "a pipe")


def test_a_message_stays_one_printable_line(path):
    save(path, BLOCK + '    "\\e[2J\\nx": 1\n    min: "1\\n\\e"\n    poll: "1\\nms"\n')
    problems = problems_of(load_description, path)
    assert [problem.line for problem in problems] == [7, 8, 9]
    assert all(str(problem).isprintable() for problem in problems)


PIECES = [*(bytes([c]) for c in b"\t\n :,-[]{}&*!|>'\"%#?\\\0\xff09"), b"", b"<<: ", b"---\n"]


@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.integers(0, 9), st.sampled_from(PIECES))))
def test_no_damage_gives_anything_but_a_result_or_messages(tmp_path_factory, edits):
    data = bytearray(CLEAN.encode())
    for at, length, piece in edits[:4]:
        data[at : at + length] = piece
    path = save(tmp_path_factory.getbasetemp() / "damaged.yaml", bytes(data))
    try:
        lines = [1] if load_description(path).parameters else []
    except FileError as error:
        lines = [problem.line for problem in error.problems]
    assert lines
    assert all(1 <= line <= data.count(b"\n") + 1 for line in lines)
