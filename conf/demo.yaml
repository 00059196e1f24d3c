# What the demo changes in its copy of params.yaml.
changes:
  budget: quick
  source: generated
  scheduler: null
  own: {}
  barcelona:
    lstm_common: {training: {epochs: 5}}
    models:
      forest: {random_forest: {params: {n_estimators: 12}}}
      xgboost:
        xgb_rfecv: {rfecv: {min_inputs: 13}, search: {grid: {n_estimators: [100]}}}
      ensemble:
        xgb_monte_carlo: {members: 6, params: {n_estimators: 100}}
        xgb_bootstrap: {members: 6, params: {n_estimators: 100}}
    forecasters:
      auto: {auto: {trees: 40}, auto_no_weather: {trees: 40}}
      thesis: {xgb_thesis: {params: {n_estimators: 60}}}
      thesis_models: [random_forest, lstm_elu_mc_dropout]
    backtest: {refit: null, warm_up: 20, periods: {spring: ["2024-03-01", "2024-04-30"]}}
  temperature:
    lstm_common: {training: {batches: 10}}
    backtest: {warm_up: 20, periods: {october: ["2024-10-01", "2024-10-07"]}}
    forecasters:
      auto: {auto: {rows: 20000, trees: 40}}
      lstm: {lstm_calendar: {training: {epochs: 2, batches: 30, batch_size: 32, learning_rate: 0.01}}}
      thesis_models: [A0]
  activity:
    cohort: {people: 3, folds: 3}
    network_common: {units: 32}
    forecasters: {auto: {auto: {trees: 40}}}
    backtest: {refit: null, warm_up: 24, longer_hours: [6], periods: {last_days: ["2016-04-19", "2016-04-20"]}}
  annual:
    regions: {XAA: null}
    models: {genetic: {genetic: {runs: 4}}}
    forecasters: {auto: {auto: {trees: 40}}}
    backtest_regions: [XAA, XAB]
    backtest: {refit: 6}
    scenario:
      region: XAA
      models: [auto, log_linear]
      years: {2025: {population: 2700000, gdp: 60000, cpi: 2}}
# What it leaves out first: what it replaces whole, and models that repeat another's code.
omits:
  - barcelona.models.forest.random_forest.params
  - barcelona.models.xgboost.xgb_rfecv.search
  - barcelona.models.ensemble.xgb_monte_carlo.members
  - barcelona.models.ensemble.xgb_bootstrap.members
  - own
  - barcelona.backtest.periods
  - barcelona.models.lstm.lstm_leaky
  - barcelona.models.lstm.lstm_relu
  - barcelona.models.lstm.bilstm_elu
  - barcelona.models.lstm.bilstm_leaky
  - barcelona.models.lstm.bilstm_relu
  - barcelona.models.xgboost.xgb_tuned
  - barcelona.forecasters.baseline.last_value
  - barcelona.forecasters.baseline.seasonal_naive_day
  - barcelona.forecasters.baseline.seasonal_profile
  - temperature.backtest.periods
  - temperature.arima.A1
  - temperature.arima.A2
  - temperature.arima.A3
  - temperature.arima.A4
  - temperature.arima.B0
  - temperature.arima.B1
  - temperature.arima.C0
  - temperature.arima.C2
  - temperature.lstm.BSL
  - temperature.lstm.BSL_lookahead
  - temperature.lstm.Exp0
  - temperature.lstm.Exp1
  - temperature.lstm.Exp2
  - temperature.lstm.Exp3
  - temperature.lstm.Exp4
  - temperature.lstm.Exp5
  - temperature.lstm.Exp6
  - temperature.lstm.A1
  - temperature.lstm.A2
  - temperature.lstm.B0
  - temperature.lstm.B2
  - temperature.lstm.C0
  - temperature.lstm.C2
  - temperature.forecasters.lstm.lstm
  - temperature.forecasters.lstm.lstm_per_horizon
  - activity.backtest.periods
  - activity.models.network.individual
  - activity.models.network.matrix
  - activity.models.rule.last_two_hours
  - activity.models.rule.daily_profile
  - activity.models.rule.profile_ridge
  - activity.models.rule.profile_robust
  - activity.forecasters.network.individual
  - activity.forecasters.network.matrix
  - activity.forecasters.network.aggregate_mse
  - activity.forecasters.network.matrix_mse
  - annual.models.genetic_no_pole
  - annual.forecasters.regression.genetic_no_pole
  - annual.forecasters.auto.auto.sweep
  - annual.regions

