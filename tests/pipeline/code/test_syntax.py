"""What changes a file's checksum, and what does not."""

import pytest

from previsio.pipeline.code.imports import ParseCache, parse_code

CODE = """
def scaled(values, *, by=2):
    if values:
        return [f"{value * by:>{by}}" for value in values[1:]]
    return {**by, None: 0}
"""


def checksum(text):
    return parse_code(text.encode()).checksum


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\ndef", '"""A module."""\n# A comment.\n\n\ndef'),
        ("by=2):\n", "by=2):\n    '''A function.'''\n"),
        ("(values, *, by=2)", "(\n    values,  # Any.\n    *,\n    by=0x2,\n)"),
        ('f"{value * by:>{by}}"', "(f'{value*by:>{by}}')"),
        ("\n", "\r\n"),
    ],
)
def test_comments_docstrings_and_formatting_do_not_count(old, new):
    assert old in CODE
    assert checksum(CODE.replace(old, new)) == checksum(CODE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("by=2", "by=3"),
        ("by=2", "by=2.0"),
        ("by=2", "by='2'"),
        ("by=2", "by"),
        ("*, ", ""),
        ("[1:]", "[:1]"),
        (":>", ":<"),
        ("None: 0", "None: False"),
        ("{**by, None: 0}", "{None: by, **0}"),
        ("    return {", "        return {"),
        ("def ", "async def "),
        ("def ", "de "),
    ],
)
def test_any_other_edit_does(old, new):
    assert old in CODE
    assert checksum(CODE.replace(old, new)) != checksum(CODE)


def test_a_file_that_reads_its_docstring_keeps_it():
    assert checksum('"""One."""\nprint(__doc__)') != checksum('"""Two."""\nprint(__doc__)')


def test_imports_count_wherever_they_can_run():
    code = b"""
import a.b
from . import c
from ..d import e
if TYPE_CHECKING:
    import f
def later():
    from g import h
"""
    assert parse_code(code, "top.inner").imports == ["a.b", "g.h", "top.d.e", "top.inner.c"]


@pytest.mark.parametrize("damage", ["", "[1]", '{"a": 1}'])
def test_what_was_parsed_is_kept_only_for_the_same_bytes(tmp_path, damage):
    file, cache = tmp_path / "a.py", tmp_path / "cache.json"
    cache.write_text(damage)
    for text in ("x = 1", "x = 1", "x = 2"):
        file.write_text(text)
        sources = ParseCache(cache)
        assert sources.parse_file(file, "") == parse_code(text.encode())
        sources.save()
