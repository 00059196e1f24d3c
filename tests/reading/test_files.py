"""Decoding: short GENERATED files, on which a guess by statistics would go wrong."""

from pathlib import Path

import pytest

from previsio import PrevisioError
from previsio.reading.files import decode_text

NAMES = ["Gràcia", "Peñíscola", "Müller Straße", "Paral·lel", "€", "°C", "m³", "ÖÄÜ", "¿nº", "a"]
PATH = Path("file.csv")


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("form", ["{0};date\n", "date,{0}\n2024-01-01,0.5\n", "{0}\t1/2/2024\t7\n"])
def test_western_names_come_back_from_each_encoding(encoding, form):
    for text in (form.format(name) * count for name in NAMES for count in (1, 2, 40)):
        assert decode_text(text.encode(encoding), PATH, None, []) == text


def test_another_alphabet_needs_its_encoding_named():
    text = "name,y\nМосква,1\n"  # noqa: RUF001
    with pytest.raises(PrevisioError, match=r"line 2: .*--encoding"):
        decode_text(text.encode("cp1251"), PATH, None, [])
    assert decode_text(text.encode("cp1251"), PATH, "cp1251", []) == text
