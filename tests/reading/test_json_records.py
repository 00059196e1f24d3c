"""JSON and JSON Lines, as services write them. All data is generated."""

import gzip
import json

import pandas as pd
import pytest

from previsio import PrevisioError
from previsio.reading import json_records
from tests.reading.samples import (
    DAYS,
    VALUES,
    lines,
)

POINTS = [{"date": f"{d:%Y-%m-%d}", "value": int(v)} for d, v in zip(DAYS, VALUES, strict=True)]
PAIRS = [list(point.values()) for point in POINTS]
JSON_LAYOUTS = {
    "records": json.dumps(POINTS),
    "lines": lines(*map(json.dumps, POINTS)),
    "gzip": gzip.compress(json.dumps(POINTS).encode()),
    "utf-16": json.dumps(POINTS).encode("utf-16"),
    "nested": json.dumps(
        {"count": 60, "made": "2025-01-01", "a": {"unit": "Wh", "b": POINTS}}, indent=2
    ),
    "beside links": json.dumps({"links": [{"rel": "self"}, {"rel": "next"}], "data": POINTS}),
    "nested fields": json.dumps(
        [{"at": {"day": d}, "reading": {"kwh": v}, "tags": []} for d, v in PAIRS]
    ),
    "text values": json.dumps([{"date": d, "value": f"{v}.0", "note": "\ud83d"} for d, v in PAIRS]),
    "arrays": json.dumps(
        {"lat": 1, "daily": {"time": [d for d, _ in PAIRS], "kwh": VALUES.tolist()}}
    ),
    "pairs": json.dumps({"values": PAIRS}),
    "keyed by time": json.dumps(dict(PAIRS)),
}


@pytest.mark.parametrize("name", JSON_LAYOUTS)
def test_json_gives_its_records(read, name):
    found = read(JSON_LAYOUTS[name])
    assert list(found.index) == list(DAYS)
    assert found.to_numpy().T.tolist() == [list(VALUES)]


CELLS = [[f"{day:%Y%m%d}", str(value)] for day, value in zip(DAYS, VALUES, strict=True)]
SERVICE_REPLIES = {
    "headers and rows": {
        "dimensionHeaders": [{"name": "date"}],
        "metricHeaders": [{"name": "n", "type": "TYPE_INTEGER"}],
        "rows": [
            {"dimensionValues": [{"value": day}], "metricValues": [{"value": n}]}
            for day, n in CELLS
        ],
        "totals": [{"dimensionValues": [{}], "metricValues": [{"value": "6000"}]}],
        "rowCount": 60,
    },
    "schema and rows": {
        "schema": {"fields": [{"name": "date"}, {"name": "n"}]},
        "rows": [{"f": [{"v": cell} for cell in row]} for row in CELLS],
    },
    "columns and values": {"results": [{"columns": ["date", "n"], "values": CELLS}]},
    "pandas split": json.loads(
        pd.DataFrame({"n": VALUES}, DAYS).to_json(orient="split", date_format="iso")
    ),
    "pandas table": json.loads(pd.DataFrame({"n": VALUES}, DAYS).to_json(orient="table")),
    "typed values on a page": [
        {"page": 1},
        [{"date": {"$date": day}, "n": {"$numberInt": str(n)} if n % 2 else n} for day, n in PAIRS],
    ],
}


@pytest.mark.parametrize("name", SERVICE_REPLIES)
def test_what_a_service_wraps_around_its_columns_is_left_out(read, name):
    found = read(json.dumps(SERVICE_REPLIES[name]))["n"]
    assert found.to_dict() == dict(zip(DAYS, VALUES, strict=True))


@pytest.mark.parametrize(
    "content",
    [
        {"meters": [{"id": name, "values": POINTS} for name in "ab"] + [{"id": "c", "values": []}]},
        {"a": POINTS, "b": POINTS},
    ],
)
def test_the_records_around_a_list_name_its_series(read, content):
    assert read(json.dumps(content)).to_dict("list") == {name: list(VALUES) for name in "ab"}


@pytest.mark.parametrize(
    ("item", "given"), [({"quantity": 1}, {"target": "total"}), ({"name": "tea"}, {})]
)
def test_an_orders_total_counts_once_however_many_items_it_has(read, item, given):
    orders = [
        {"date": f"{day:%Y-%m-%d}", "total": int(total), "items": [item] * (total % 3 + 1)}
        for day, total in zip(DAYS, VALUES, strict=True)
    ]
    found = read(json.dumps(orders), aggregate="sum", freq="D", **given)
    assert found["total"].tolist() == list(VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (json.dumps(POINTS, indent=1)[:-30], r"line \d+, column \d+: this is not JSON"),
        (lines(*map(json.dumps, POINTS[:2]), "{oops}"), "line 3, column 2"),
        ('{"a":' * 30 + json.dumps(POINTS) + "}" * 30, "more than 20 deep"),
        ("[" * 200_000, "more than 20 deep"),
        (json.dumps([{f"k{n}": 1} for n in range(6000)]), "over 5,000 fields"),
        ('[{"value": ' + "9" * 5000 + "}]", "cannot be read"),
        ("[]", "no rows"),
        (lines("// exported today", json.dumps(POINTS)), "line 1, column 1: this is not JSON"),
    ],
    ids=range(8),
)
def test_bad_json_is_explained(read, content, message):
    with pytest.raises(PrevisioError, match=message):
        read(content)


def test_json_over_its_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(json_records, "MAX_CHARACTERS", 100)
    with pytest.raises(PrevisioError, match="over 100 characters"):
        read(json.dumps(POINTS))
