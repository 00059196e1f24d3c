"""Helpers that make generated tables."""

import numpy as np
import pandas as pd


def noisy(right, random, noise=0.04):
    return right * (1 + random.normal(0, noise, np.shape(right)))


def long_table(times, y, **covariates):
    wide = pd.DataFrame(np.reshape(y, (len(times), -1)), pd.Index(times, name="ds"))
    table = wide.rename(columns="s{:04}".format).melt(None, None, "unique_id", "y", None, False)
    return table.assign(**covariates).reset_index()
