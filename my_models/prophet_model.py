"""Prophet as a model of your own. It needs `pip install ".[prophet]"`."""

import logging

import pandas as pd

import previsio

logging.getLogger("cmdstanpy").disabled = True


class RecentProphet(previsio.Forecaster):
    """Prophet reads no recent values, so it is fitted again at each origin, on the latest steps."""

    def __init__(self, window=336):
        self.window = window

    def predict(self, history, future):
        """Fit Prophet on each series' last `window` values, and return a long table."""
        from prophet import Prophet

        future_times = pd.DataFrame({"ds": future.times.tz_localize(None)})
        tables = []
        for name, rows in history.to_frame().dropna(subset="y").groupby("unique_id"):
            rows = rows.tail(self.window)
            model = Prophet(uncertainty_samples=0)
            model.fit(pd.DataFrame({"ds": rows["ds"].dt.tz_localize(None), "y": rows["y"]}))
            values = model.predict(future_times)["yhat"].to_numpy()
            tables.append(pd.DataFrame({"unique_id": name, "ds": future.times, "forecast": values}))
        return pd.concat(tables)
