import pytest

from previsio.series.units import is_summable


@pytest.mark.parametrize(
    ("name", "adds_up"),
    [("temperatura", False), ("temp_c", False), ("ventas_temporada", True), ("templates", True)],
)
def test_only_amounts_add_up(name, adds_up):
    assert is_summable(name, "") == adds_up
