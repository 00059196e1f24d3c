"""Properties of the operations along time, against plain references."""

import numpy as np
import pandas as pd
from hypothesis import assume, given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from previsio.models.global_trees.rows import draw_training_rows
from previsio.models.global_trees.settings import GlobalSettings
from previsio.series import windows
from previsio.series.frequency import Frequency
from previsio.series.panel import Panel

TABLES = arrays(
    float,
    st.tuples(st.integers(1, 40), st.integers(1, 3)),
    elements=st.just(np.nan) | st.integers(-50, 50).map(float),
    fill=st.nothing(),
)
SMALL = st.integers(1, 9)


def by_phase(values, every):
    return pd.DataFrame(values).groupby(np.arange(len(values)) % every)


@given(TABLES, SMALL, SMALL)
def test_trailing_windows_are_pandas_rolling_ones(values, count, every):
    rolling = by_phase(values, every).rolling(count, min_periods=1)
    for ours, theirs in (
        (windows.trailing_median, rolling.median),
        (windows.trailing_mean, rolling.mean),
    ):
        expected = theirs().droplevel(0).sort_index()
        np.testing.assert_allclose(ours(values, count, every), expected, atol=1e-9)


@given(TABLES, SMALL)
def test_lags_and_fills_are_pandas_own(values, every):
    np.testing.assert_array_equal(
        windows.lag_rows(values, every), pd.DataFrame(values).shift(every)
    )
    expected = by_phase(values, every).ffill()
    np.testing.assert_array_equal(windows.carried_forward(values, every), expected)


@given(TABLES, SMALL, st.integers(1, 40))
def test_filling_keeps_what_was_seen_and_never_looks_ahead(values, period, end):
    filled, seen = windows.fill_gaps(values, period), ~np.isnan(values)
    np.testing.assert_array_equal(filled[seen], values[seen])
    np.testing.assert_array_equal(np.isnan(filled), ~np.logical_or.accumulate(seen))
    np.testing.assert_array_equal(filled[:end], windows.fill_gaps(values[:end], period))


@given(TABLES, SMALL, SMALL, st.sampled_from([100, 10_000]))
def test_a_training_row_has_a_known_outcome_and_reads_before_its_origin(
    values, steps, period, most
):
    times = pd.date_range("2024", periods=len(values))
    panel = Panel(list("abc")[: values.shape[1]], times, Frequency(times.freq), values)
    assume(np.count_nonzero(~np.isnan(values[:-1]), axis=0).max() >= 4)
    rows, weights = draw_training_rows(panel, steps, 1, GlobalSettings(rows=most), 0)
    assert len(weights) == len(rows.origin) <= most
    assert not np.isnan(values[rows.target, rows.series]).any()
    latest = rows.find_last_in_phase(period)
    assert ((rows.origin - period <= latest) & (latest < rows.origin)).all()
    assert not ((rows.target - latest) % period).any()
