"""Bills, which are shared over their days. All data is generated."""

import numpy as np
import pandas as pd
import pytest

from tests.reading.samples import BILLED_USE, DAILY, DAY, DAYS, READ_DAYS, VALUES, read_as_advised

BILLING_PERIODS = READ_DAYS[:-1].strftime("%m/%d/%Y - ") + (READ_DAYS[1:] - DAY).strftime(
    "%m/%d/%Y"
)


@pytest.mark.parametrize(
    "bills",
    [
        pd.DataFrame({"start": READ_DAYS[:-1], "end": READ_DAYS[1:], "kwh": BILLED_USE}),
        pd.DataFrame({"from": READ_DAYS[:-1], "to": READ_DAYS[1:] - DAY, "kwh": BILLED_USE}),
        pd.DataFrame({"read": READ_DAYS[1:], "kwh": BILLED_USE}),
        pd.DataFrame(
            {
                "date": READ_DAYS[1:] + 4 * DAY,
                "from": READ_DAYS[:-1],
                "to": READ_DAYS[1:],
                "kwh": BILLED_USE,
            }
        ),
        pd.DataFrame(
            {"date": READ_DAYS[1:] + 4 * DAY, "period": BILLING_PERIODS, "kwh": BILLED_USE}
        ),
    ],
)
def test_a_bill_is_shared_over_its_own_days(read, bills):
    days = read_as_advised(read, bills.to_csv(index=False))
    np.testing.assert_allclose(days["kwh"], 30)
    assert days.index[-1] == READ_DAYS[-1] - DAY
    months = read(bills, aggregate="sum", freq="MS")
    np.testing.assert_allclose(months["kwh"], 30 * months.index.days_in_month)


SERIALS = (READ_DAYS - pd.Timestamp("1899-12-30")).days


@pytest.mark.parametrize(
    ("start", "end", "days", "given"),
    [
        ("Start date", "End date", SERIALS, {}),
        ("From", "To", SERIALS, {"time": "From"}),
        ("from", "to", READ_DAYS, {"time": "from,to"}),
    ],
)
def test_a_bills_columns_may_be_named_or_hold_serial_numbers(read, start, end, days, given):
    bills = pd.DataFrame({start: days[:-1], end: days[1:], "kwh": BILLED_USE})
    np.testing.assert_allclose(read(bills, **DAILY, **given), 30)


def test_readings_that_name_their_billing_period_are_not_bills(read):
    months = DAYS.to_period("M")
    days = {"date": DAYS, "from": months.start_time, "to": months.end_time.normalize(), "n": VALUES}
    assert read(pd.DataFrame(days), aggregate="sum", freq="D")["n"].tolist() == list(VALUES)


def test_the_advice_for_a_missing_bill_leaves_a_gap(read):
    bills = pd.DataFrame({"read": READ_DAYS[1:], "kwh": BILLED_USE})
    assert "shared over 56 days" in read(bills.drop(9), **DAILY).attrs["notes"]
    bills.loc[9, "kwh"] = np.nan
    days = read(bills, **DAILY)["kwh"]
    assert days.isna().sum() == 28
    np.testing.assert_allclose(days.dropna(), 30)
