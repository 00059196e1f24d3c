# Edit, then run `dvc repro`: only what depends on your edit runs again. `dvc metrics diff` shows what moved.
#
# To change a value, edit it in the model's entry below:
#     auto: {trees: 200}
# To sweep it, give the entry the values to try. The best on validation data is used, and each trial is an MLflow run:
#     auto: {sweep: {trees: [100, 200, 400]}}
#     auto: {sweep: {trials: 8, learning_rate: {low: 0.02, high: 0.3, log: true}}}
#
# docs/parameters.md lists the keys. {quick: ..., paper: ...} gives a value for each budget.

budget: quick # quick takes minutes; paper uses the published sizes and takes hours
source: snapshot # the pinned real data; live asks the publishers' services
seed: 42
scheduler: null # or a Dask scheduler's address, such as tcp://127.0.0.1:8786

# Your own files, each a study: {shop: {file: inputs/sales.csv, horizon: 14d}}
own: {}

barcelona:
  # For source: live. An end of null is today; files names those downloaded by hand, by year.
  live:
    start: "2019-01-01"
    end: null
    latitude: 41.39978
    longitude: 2.15184
    files: {}
    holidays: {add: [], remove: []} # dates such as "2025-06-09"

  split: {test_size: 0.2, seed: 42} # the thesis's shuffled split

  # For every entry under models.lstm, unless the entry says otherwise.
  lstm_common:
    units: 64
    dense: [256, 32]
    dropout: [0.19, 0.5]
    elu_alpha: 0.01
    defaults: {quick: torch, paper: keras} # for batch norm, the first weights, Adam and the plateau rule
    compiled: {quick: false, paper: true} # the same arithmetic, faster on small batches
    validation_size: 0.2
    input_init: {quick: 1.0, paper: null}
    training:
      optimiser: {quick: soap, paper: adam}
      epochs: {quick: 4, paper: 150}
      batch_size: {quick: 256, paper: 32}
      learning_rate: {quick: 0.03, paper: 0.001}
      schedule: {quick: one_cycle, paper: plateau}
      plateau_epochs: 3
      least_rate: 0.0001
      patience: {quick: null, paper: 5}

  # By family, then by name. A new entry is a new model, with its own MLflow run and table row.
  models:
    forest:
      random_forest:
        params:
          n_estimators: {quick: 32, paper: 600}
        search:
          score: mae
          rows: 0.3
          params:
            n_estimators: {quick: 8, paper: 300}
          grid:
            max_depth: {quick: [null], paper: [null, 15]}
            min_samples_split: {quick: [2], paper: [2, 5, 10]}
            min_samples_leaf: {quick: [2, 4], paper: [1, 2, 4]}
            max_features: {quick: [sqrt, 1.0], paper: [sqrt, log2, 1.0]}

    xgboost:
      xgb_default:
        params: {}
      xgb_tuned:
        params: {max_depth: 6, reg_lambda: 1, reg_alpha: 0.5}
        search:
          grid:
            n_estimators: {quick: [600], paper: [400, 500, 600]}
            learning_rate: {quick: [0.2, 0.25], paper: [0.15, 0.2, 0.25]}
            subsample: {quick: [1.0], paper: [0.9, 1.0]}
            colsample_bytree: {quick: [0.8], paper: [0.6, 0.7, 0.8]}
      xgb_rfecv:
        params: {max_depth: 6, reg_lambda: 1, reg_alpha: 0.5}
        rfecv:
          min_inputs: 7
          params:
            n_estimators: {quick: 80, paper: 600}
            learning_rate: 0.25
        search:
          grid:
            n_estimators: {quick: [600], paper: [400, 500, 600]}
            learning_rate: {quick: [0.25], paper: [0.15, 0.2, 0.25]}
            subsample: {quick: [1.0], paper: [0.9, 1.0]}
            colsample_bytree: {quick: [0.8], paper: [0.6, 0.7, 0.8]}

    ensemble:
      xgb_monte_carlo:
        members: {quick: 16, paper: 200}
        ignored_inputs: [is_day] # as its author built both ensembles
        params: {n_estimators: 600, learning_rate: 0.2, colsample_bytree: 0.7, reg_alpha: 0.5}
      xgb_bootstrap:
        members: {quick: 16, paper: 100}
        bootstrap: true
        ignored_inputs: [is_day]
        params: {n_estimators: 600, learning_rate: 0.2, colsample_bytree: 0.7, reg_alpha: 0.5}

    lstm:
      lstm_elu: {activation: elu}
      lstm_leaky:
        activation: leaky_relu
        bidirectional: {quick: false, paper: true} # as its author built it, despite its name
        training: {quick: {}, paper: {epochs: 125}}
      lstm_relu:
        activation: relu
        training: {quick: {}, paper: {epochs: 100, least_rate: 0.00001}}
      bilstm_elu:
        activation: elu
        bidirectional: true
        training: {quick: {}, paper: {patience: 10, plateau_epochs: 5, least_rate: 0.00001}}
      bilstm_leaky:
        activation: leaky_relu
        bidirectional: true
        training: {quick: {}, paper: {epochs: 100}}
      bilstm_relu:
        activation: relu
        bidirectional: true
        training: {quick: {}, paper: {epochs: 125}}

    dropout:
      lstm_elu_mc_dropout:
        network: lstm_elu
        passes: {quick: 50, paper: 100}
        batch_norm: test_rows # in the thesis's test only, as it lets test rows see each other

  # The test on the future. Steps are six-hour slots, and an origin is a midnight.
  backtest:
    horizon: 28
    step: 4
    refit: 92 # origins
    delay: 0 # slots that are not yet reported at an origin
    warm_up: 92 # origins before the first period, which only calibrate the intervals
    periods: {"2023": ["2023-01-01", "2023-12-31"], "2024": ["2024-01-01", "2024-12-31"]}
    horizons: {day: 4, week: 28}

  forecasters:
    auto:
      auto:
        known_ahead: [holiday, before_holiday, after_holiday, temperature, apparent_temperature, radiation]
      auto_no_weather:
        known_ahead: [holiday, before_holiday, after_holiday]
        past_only: [temperature, radiation]
    baseline:
      last_value: {method: last_value}
      seasonal_naive: {method: seasonal_naive}
      seasonal_naive_day: {method: seasonal_naive, season: 4}
      seasonal_profile: {method: seasonal_profile, window: 4}
    thesis:
      xgb_thesis:
        params: {n_estimators: 600, learning_rate: 0.25, max_depth: 6, colsample_bytree: 0.8, reg_alpha: 0.5}
    # Entries of `models` that are also tested here, each fitted once.
    thesis_models: {quick: [random_forest, xgb_bootstrap, lstm_elu, lstm_elu_mc_dropout], paper: all}

  # The 7 days after the data ends.
  forecast: {with_weather: auto, without_weather: auto_no_weather}

temperature:
  live: {station: Z1, start: "2020-01-01", end: null}

  markov: {snow: 1.0, sleet: 2.0, months: [11, 12, 1, 2], test_winter: 2023}

  arima_period: october
  arima_common: {order: [2, 1, 2], seasonal_order: [0, 0, 0], season: 24, window: 1440, each_origin: true, start: best}
  arima: # window is in hours: 1440 is 60 days
    A0: {}
    A1: {order: [4, 1, 4]}
    A2: {order: [10, 1, 10]}
    A3: {window: 720}
    A4: {window: 2160}
    B0: {seasonal_order: [1, 0, 1]}
    B1: {seasonal_order: [2, 0, 2]}
    C0: {seasonal_order: [1, 0, 1], window: 720}
    C1: {seasonal_order: [1, 0, 1]}
    C2: {seasonal_order: [1, 0, 1], window: 2160}

  split: {first_year: 2020, validation_months: 3, test_months: 3, reinjection: 5}
  lstm_common:
    dropout: 0.2
    lookahead: 0
    defaults: {quick: torch, paper: keras} # for the first weights and Adam
    stride: {quick: 1, paper: outputs} # hours between windows: in training, validation and test
    input_init: {quick: 4.0, paper: null}
    training:
      epochs: {quick: 3, paper: 50}
      batches: {quick: 100, paper: null} # an epoch; null is all of them
      shuffle: {quick: true, paper: false}
      batch_size: {quick: 32, paper: 256}
      learning_rate: {quick: 0.03, paper: 0.001}
      schedule: {quick: one_cycle, paper: constant}
      patience: {quick: null, paper: 5}
  lstm:
    BSL: {window: 24, layers: 1, units: 32}
    Exp0: {window: 24, layers: 2, units: 64}
    Exp1: {window: 96, layers: 3, units: 128}
    Exp2: {window: 96, layers: 2, units: 64, outputs: 6}
    Exp3: {window: 96, layers: 3, units: 128, outputs: 12}
    Exp4: {window: 168, layers: 3, units: 64}
    Exp5: {window: 48, layers: 1, units: 32}
    Exp6: {window: 120, layers: 3, units: 64}
    A0: {window: 96, layers: 1, units: 64, also: [C1]}
    A1: {window: 96, layers: 2, units: 64, also: [B1]}
    A2: {window: 96, layers: 3, units: 64}
    B0: {window: 96, layers: 2, units: 32}
    B2: {window: 96, layers: 2, units: 128}
    C0: {window: 96, layers: 1, units: 32}
    C2: {window: 96, layers: 1, units: 128}
    BSL_lookahead: {window: 24, layers: 1, units: 32, lookahead: 12} # a trial with no published score

  backtest: # steps are hours
    horizon: 5
    step: 5
    refit: null
    delay: 0
    warm_up: 200
    periods: {october: ["2024-10-01", "2024-10-31"], autumn: ["2024-10-01", "2024-12-31"]}
    horizons: {five_hours: 5}

  forecasters:
    auto:
      auto: {huber: 8.0, rows: 700000, trees: 400, learning_rate: 0.05, max_depth: 7, half_life: null}
    baseline:
      persistence: {method: last_value}
      seasonal_naive: {method: seasonal_naive, season: 24}
    sarima:
      sarima: {order: [2, 1, 2], seasonal_order: [1, 0, 1], window: 1440, each_origin: true, start: best}
    lstm:
      lstm: {strategy: recursive, window: 48, relative: true}
      lstm_calendar: {strategy: recursive, window: 48, relative: true, calendar: true}
      lstm_per_horizon: {strategy: per_step, window: 48, relative: true, calendar: true}
    # Entries of `lstm`, and of `arima` as arima_A0 and so on, that are also tested here.
    thesis_models: {quick: [Exp6], paper: all}

activity:
  file: data/raw/activity/fitbit_minute_mets.zip # other people; or MobileWell100+'s activity_recognition.csv
  mets: {IN_VEHICLE: 1.3, STILL: 1.3, TILTING: 1.8, ON_FOOT: 3.5, ON_BICYCLE: 7.5, UNKNOWN: null} # null is ignored
  longest_hold: 1440 # the minutes that a label lasts at most; MobileWell100+ has gaps of 21 hours
  date_order: null # dmy or mdy, if your dates read both ways
  # The first day is the thesis's. Data that lacks it starts where most people have every minute.
  cohort: {people: 25, folds: 9, days_per_fold: 3, most_missing: 0.0, first_day: "2021-11-16"}

  network_common:
    units: 128
    scale: {quick: true, paper: false}
    defaults: {quick: torch, paper: keras} # for the first weights and Adam
    training:
      loss: mae
      epochs: {quick: 3, paper: 100}
      batches: {quick: 30, paper: null}
      batch_size: {quick: 128, paper: 256}
      learning_rate: 0.001
      schedule: {quick: one_cycle, paper: constant}
      patience: {quick: null, paper: 4}
  models:
    network: # the thesis keeps the last epoch's weights, not the best
      aggregate: {framework: aggregate, training: {keep: last}}
      individual: {framework: individual, training: {keep: last}}
      matrix:
        framework: matrix
        training: {keep: last, batch_size: {quick: 8, paper: 256}}
    rule:
      last_two_hours: {method: last_two_hours}
      same_time_yesterday: {method: yesterday}
      daily_profile: {method: profile}
      profile_ridge: {method: profile_ridge}
      profile_robust: {method: profile_robust}

  resolution: 10 # the minutes in a step of the backtest, which scores the horizon's total
  backtest:
    horizon: 12
    step: 3
    refit: 144
    delay: 0
    warm_up: 96
    periods: {last_18_days: ["2016-04-21", "2016-05-08"]}
    horizons: {total: 1}
    longer_hours: [6, 12, 24] # totals over these are tested too
  forecasters:
    auto:
      auto: {}
    baseline:
      last_two_hours: {method: seasonal_naive, season: 12}
      same_time_yesterday: {method: seasonal_naive, season: 144}
      daily_profile: {method: seasonal_profile, season: 144, window: 28}
    network:
      aggregate: {}
      aggregate_mse: {training: {loss: mse}}
      individual_mse: {framework: individual, training: {loss: mse}}
      matrix_mse:
        framework: matrix
        training: {loss: mse, batch_size: {quick: 8, paper: 256}}
      individual: {framework: individual}
      matrix:
        framework: matrix
        training: {batch_size: {quick: 8, paper: 256}}
    thesis_models: all # the other entries of `models` are tested here too

annual:
  live: {countries: [], first: 1990, last: null} # no countries means all

  table: conf/tables/canaries.csv # or a table of your own regions
  current_prices: true # of that table's GDP
  years: {first: 1991, last: 2014, test: [1992, 2001, 2004, 2009, 2014]}
  regions: # null takes the paper's years, above
    ES70: {first: 2010, last: 2024, test: [2011, 2017, 2024]}
    ESP: null
    CYP: null
    MLT: null
    IRL: null
    ISL: null
    MUS: null
  models:
    linear: {method: linear}
    log_linear: {method: log_linear}
    svr_linear: {method: svr_linear}
    svr_gaussian: {method: svr_gaussian}
    genetic: {method: genetic, genetic: {generations: 80, runs: 20}}
    genetic_no_pole: {method: genetic, genetic: {generations: 80, runs: 20, pole_below: -10.0}}
    mlp: {method: mlp, mlp: {units: 7, epochs: 200, starts: 30}}

  pool_gdp_per_head: 5000 # auto also learns from the countries that started above this, in dollars
  backtest_regions: [ESP, CYP, MLT, IRL, ISL, MUS]
  backtest: # an origin is the first year forecast: the last years known are 2005 to 2018
    horizon: 5
    step: 1
    refit: 1
    delay: 0
    warm_up: 7
    periods: {"2006-2019": ["2006", "2019"]}
    horizons: {five_years: 5}
  forecasters:
    auto:
      auto: # a sweep chooses on the warm-up, with no year after 2005
        known_ahead: [population, gdp]
        sweep: {max_depth: [3, 6], half_life: [0.1, 0.33, 1.0]}
    baseline:
      last_value: {method: last_value}
      drift: {method: drift, window: 5}
      gdp_growth: {method: growth, driver: gdp}
    regression:
      linear: {model: linear}
      log_linear: {model: log_linear}
      svr_linear: {model: svr_linear}
      svr_gaussian: {model: svr_gaussian}
      genetic: {model: genetic}
      genetic_no_pole: {model: genetic_no_pole}
      mlp: {model: mlp}

  scenario:
    region: ES70
    models: [auto, linear, log_linear, svr_linear, svr_gaussian, genetic, mlp]
    file: conf/tables/scenario.csv
    years: {} # or, in place of the file: {2025: {population: 2257000, gdp: 60470, cpi: 2.0}, ...}

services:
  open_data_bcn: https://opendata-ajuntament.barcelona.cat/data/api/3/action
  open_meteo_archive: https://archive-api.open-meteo.com/v1/archive
  open_meteo_forecast: https://api.open-meteo.com/v1/forecast
  open_meteo_previous_runs: null # Open-Meteo's own, or the server of open_meteo_forecast
  ine: https://servicios.ine.es/wstempus/js/ES
  xema: https://analisi.transparenciacatalunya.cat/resource/nzvn-apee.json
  world_bank: https://api.worldbank.org/v2
  timeout_seconds: 60
  retries: 4
  backoff_seconds: 2
  max_megabytes: 200
