"""The calibration of totals and peaks, against errors whose distribution is known."""

import numpy as np
import pandas as pd
import pytest

import previsio
from previsio.evaluation.periods import Correction, _fit_correction
from tests.ensemble.generated import long_table


def test_a_correction_finds_the_shift_and_both_scales_of_the_scores():
    draws = np.random.default_rng(0).normal(size=(2000, 4))
    correction = _fit_correction(-0.5 + draws * np.where(draws > 0, 0.6, 1.3), 2000, shifts=True)
    assert correction.shift == pytest.approx([-0.5] * 4, abs=0.1)
    assert correction.scales == pytest.approx((1.3, 0.6), abs=0.08)


def test_chances_and_quantiles_are_corrected_alike():
    correction = Correction(np.array([-0.4]), (1.2, 0.7))
    for percent in (10, 50, 90):
        chance = correction.correct_chances(1 - correction.to_path_share(percent))
        assert chance == pytest.approx(1 - percent / 100)
    assert correction.correct_chances(np.array([[0.0], [1.0]])).ravel().tolist() == [0, 1]


def test_peaks_are_right_where_each_day_has_one_spike_at_a_random_hour():
    """Sample paths would have several spikes on some days, and none on others."""
    times, random = pd.date_range("2024", periods=24 * 200, freq="h"), np.random.default_rng(0)
    y = random.normal(10, 1, (200, 24, 6))
    y[np.arange(200)[:, None], random.integers(24, size=(200, 6)), np.arange(6)] += 6
    result = previsio.forecast(
        long_table(times, y.reshape(-1, 6)), "2d", model="seasonal_profile", by="day", above=18
    )
    paths = result.paths()
    peaks = paths.groupby(["unique_id", "path", paths["ds"].dt.date])["y"].max()
    true_percent = 2.3  # The spike is normal, and the limit two deviations above it.
    assert true_percent / 2 < result.summary["p_above"].mean() < 0.7 * 100 * (peaks > 18).mean()
