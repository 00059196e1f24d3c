import pandas as pd
import pytest

from previsio import PrevisioError
from previsio.series.strays import find_last_trusted_time, refuse_stray_times

HOUR = pd.Timedelta(hours=1)
WEEKS = pd.date_range("2024-05-01", periods=14 * 24, freq="h")


def with_tail(gap_days, length):
    start = WEEKS[-1] + HOUR + pd.Timedelta(days=gap_days)
    return WEEKS.append(pd.date_range(start, periods=length, freq="h"))


@pytest.mark.parametrize(("gap_days", "length"), [(365, 1), (365, 24), (31, 2), (31, 24)])
def test_a_day_with_a_mistyped_year_or_month_is_refused(gap_days, length):
    with pytest.raises(PrevisioError, match="lies far from all others"):
        refuse_stray_times(with_tail(gap_days, length), HOUR)


@pytest.mark.parametrize(
    ("gap_days", "length", "is_trusted"),
    [
        (0, 5, True),
        (10, 1, False),
        (10, 24, False),
        (16, 24, False),
        (10, 25, True),
        (90, 25, True),
    ],
)
def test_a_meter_that_is_back_is_read_and_counts_after_a_day(gap_days, length, is_trusted):
    times = with_tail(gap_days, length)
    refuse_stray_times(times, HOUR)
    assert find_last_trusted_time(times) == (times if is_trusted else WEEKS)[-1]
