"""The Barcelona comparison for the next day alone, with and without mlforecast's intervals."""

from benchmarks.barcelona import auto_stage, compare
from benchmarks.inputs import settings_of

if __name__ == "__main__":
    stage = auto_stage("barcelona.backtest.horizon=4", "~barcelona.backtest.horizons.week")
    plan = settings_of().backtest.model_copy(update={"horizon": 4, "horizons": {"day": 4}})
    compare(stage, plan, ["mlforecast", "mlforecast_points"], "day_ahead")
