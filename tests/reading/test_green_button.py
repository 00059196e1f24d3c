"""Look-alikes of Green Button's XML and CSV. All data is generated."""

import numpy as np
import pandas as pd
import pytest

from previsio import PrevisioError
from tests.reading.samples import PACIFIC_HOURS, WATT_HOURS


def tags(**fields):
    return "".join(f"<espi:{name}>{text}</espi:{name}>" for name, text in fields.items())


def entry(kind, fields, own, related=(), title=""):
    links = f'<link rel="self" href="{own}"/>'
    links += "".join(f'<link rel="related" href="{address}"/>' for address in related)
    content = f"<content><espi:{kind}>{fields}</espi:{kind}></content>"
    return f"<entry>{links}<title>{title}</title>{content}</entry>"


def meter(number, service=0):
    kind = tags(ServiceCategory=tags(kind=service))
    return entry("UsagePoint", kind, f"/UsagePoint/{number}", title="Home")


def channel(
    meter, number, values=WATT_HOURS, times=PACIFIC_HOURS, seconds=3600, quality=0, **reading_type
):
    """Return a MeterReading, its block and its ReadingType."""
    own, kind = f"/UsagePoint/{meter}/MeterReading/{number}", f"/ReadingType/{meter}{number}"
    readings = "".join(
        tags(
            IntervalReading=tags(
                cost=99,
                ReadingQuality=tags(quality=code),
                timePeriod=tags(duration=length, start=int(time.timestamp())),
                value=value,
            )
        )
        for time, length, value, code in zip(
            times, *np.broadcast_arrays(seconds, values, quality), strict=True
        )
    )
    return [
        entry("MeterReading", "", own, [kind]),
        entry("IntervalBlock", readings, f"{own}/IntervalBlock/1"),
        entry("ReadingType", tags(**{"flowDirection": 1, "uom": 72} | reading_type), kind),
    ]


def feed(*entries, summer=3600):
    clock = tags(dstOffset=summer, dstStartRule="360E2000", tzOffset=-28800)
    return (
        '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">'
        f"{entry('LocalTimeParameters', clock, '/LocalTimeParameters/1')}{''.join(entries)}</feed>"
    )


@pytest.mark.parametrize("order", [1, -1])
def test_each_meter_and_direction_is_a_series_with_its_own_multiplier(read, order):
    entries = [
        *(meter(7), meter(8)),
        *channel(7, 1, powerOfTenMultiplier=-3),
        *channel(7, 2, flowDirection=19, powerOfTenMultiplier=3),
        *channel(8, 1),
    ]
    found = read(feed(*entries[::order]))
    assert list(found.index) == list(PACIFIC_HOURS)
    assert found.index[-1].utcoffset() == PACIFIC_HOURS[-1].utcoffset()
    assert found.to_dict("list") == {
        "Home 7 electricity delivered Wh": list(WATT_HOURS / 1000),
        "Home 7 electricity received Wh": list(WATT_HOURS * 1000),
        "Home 8 electricity delivered Wh": list(WATT_HOURS),
    }


def test_a_place_with_no_summer_time_keeps_its_offset(read):
    found = read(feed(*channel(1, 1), summer=0))
    assert {time.utcoffset() for time in found.index} == {pd.Timedelta(hours=-8)}


def test_daily_gas_beside_hourly_power_is_read_on_request(read):
    days = pd.date_range("2024-10-28", periods=12, tz=PACIFIC_HOURS.tz)
    gas = channel(2, 1, WATT_HOURS[:12], days, 86_400, uom=169)
    content = feed(meter(1), *channel(1, 1), meter(2, service=1), *gas)
    assert list(read(content)) == ["Home electricity delivered Wh"]
    found = read(content, target="gas")["Home gas delivered therm"]
    assert found.to_dict() == dict(zip(days, WATT_HOURS[:12], strict=True))


@pytest.mark.parametrize(("unit", "expected"), [(72, 400), (38, 100)])
def test_quarter_hours_after_hours_are_added_or_averaged(read, unit, expected):
    times = PACIFIC_HOURS[:36].append(pd.date_range(PACIFIC_HOURS[36], periods=144, freq="15min"))
    values, seconds = (np.repeat(pair, [36, 144]) for pair in ([expected, 100], [3600, 900]))
    found = read(feed(*channel(1, 1, values, times, seconds, uom=unit)))
    assert found.iloc[:, 0].to_dict() == dict.fromkeys(PACIFIC_HOURS, expected)


def test_bills_are_shared_over_their_days(read):
    days = np.array([29, 33, 30, 31, 28, 32])
    starts = pd.Timestamp("2024-01-15", tz="Etc/GMT+8") + pd.to_timedelta(days.cumsum() - days, "D")
    content = feed(*channel(1, 1, 10 * days, starts, 86_400 * days), summer=0)
    assert read(content, aggregate="sum", freq="D").iloc[:, 0].tolist() == [10] * days.sum()


def test_the_utilitys_forecasts_are_no_readings(read):
    found = read(feed(*channel(1, 1, quality=np.repeat([0, 12], [60, 12]))))
    assert found.iloc[:, 0].tolist() == list(WATT_HOURS[:60])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('<!DOCTYPE feed [<!ENTITY a "b">]>' + feed("&a;"), "entities, which are not expanded"),
        (feed(*channel(1, 1))[:-300], "damaged XML .*line 1"),
        (feed(meter(1)), "no Green Button readings"),
        (feed(*channel(1, 1, ["x"] * 72)), "IntervalReading number 1 "),
        (feed(*channel(1, 1), *channel(1, 1, WATT_HOURS + 1)), "two values for 72 times"),
    ],
    ids=range(5),
)
def test_bad_xml_is_explained(read, content, message):
    with pytest.raises(PrevisioError, match=message):
        read(content)


def test_usage_is_the_target_beside_its_cost(read):
    rows = [
        f"Electric usage,{time:%Y-%m-%d,%H:00,%H:59},{value},kWh,${value / 9:.2f},"
        for time, value in zip(PACIFIC_HOURS, WATT_HOURS, strict=True)
    ]
    top = ["Name,A B", "Account Number,123", "", "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,N"]
    assert read("\n".join(top + rows)).iloc[:, 0].tolist() == list(WATT_HOURS)
