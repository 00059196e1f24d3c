budget: paper
source: snapshot
seed: 42
activity:
  file: data/raw/activity/fitbit_minute_mets.zip
  mets:
    IN_VEHICLE: 1.3
    STILL: 1.3
    TILTING: 1.8
    ON_FOOT: 3.5
    ON_BICYCLE: 7.5
    UNKNOWN: null
  longest_hold: 1440
  date_order: null
  cohort:
    people: 25
    folds: 9
    days_per_fold: 3
    most_missing: 0.0
    first_day: '2021-11-16'
  network_common:
    units: 128
    scale: false
    defaults: keras
    training:
      loss: mae
      epochs: 100
      batches: null
      batch_size: 256
      learning_rate: 0.001
      schedule: constant
      patience: 4
  models:
    network:
      aggregate:
        framework: aggregate
        training:
          keep: last
      individual:
        framework: individual
        training:
          keep: last
      matrix:
        framework: matrix
        training:
          keep: last
          batch_size: 256
    rule:
      last_two_hours:
        method: last_two_hours
      same_time_yesterday:
        method: yesterday
      daily_profile:
        method: profile
      profile_ridge:
        method: profile_ridge
      profile_robust:
        method: profile_robust
  resolution: 10
  backtest:
    horizon: 12
    step: 3
    refit: 144
    delay: 0
    warm_up: 96
    periods:
      last_18_days:
      - '2016-04-21'
      - '2016-05-08'
    horizons:
      total: 1
    longer_hours:
    - 6
    - 12
    - 24
  forecasters:
    auto:
      auto: {}
    baseline:
      last_two_hours:
        method: seasonal_naive
        season: 12
      same_time_yesterday:
        method: seasonal_naive
        season: 144
      daily_profile:
        method: seasonal_profile
        season: 144
        window: 28
    network:
      aggregate: {}
      aggregate_mse:
        training:
          loss: mse
      individual_mse:
        framework: individual
        training:
          loss: mse
      matrix_mse:
        framework: matrix
        training:
          loss: mse
          batch_size: 256
      individual:
        framework: individual
      matrix:
        framework: matrix
        training:
          batch_size: 256
    thesis_models: all
