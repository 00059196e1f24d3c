budget: paper
source: snapshot
seed: 3
barcelona:
  live:
    start: '2019-01-01'
    end: null
    latitude: 41.39978
    longitude: 2.15184
    files: {}
    holidays:
      add: []
      remove: []
  split:
    test_size: 0.2
    seed: 42
  lstm_common:
    units: 64
    dense:
    - 256
    - 32
    dropout:
    - 0.19
    - 0.5
    elu_alpha: 0.01
    defaults: keras
    compiled: true
    validation_size: 0.2
    input_init: null
    training:
      optimiser: adam
      epochs: 150
      batch_size: 32
      learning_rate: 0.001
      schedule: plateau
      plateau_epochs: 3
      least_rate: 0.0001
      patience: 5
  models:
    forest:
      random_forest:
        params:
          n_estimators: 600
        search:
          score: mae
          rows: 0.3
          params:
            n_estimators: 300
          grid:
            max_depth:
            - null
            - 15
            min_samples_split:
            - 2
            - 5
            - 10
            min_samples_leaf:
            - 1
            - 2
            - 4
            max_features:
            - sqrt
            - log2
            - 1.0
    xgboost:
      xgb_default:
        params: {}
      xgb_tuned:
        params:
          max_depth: 6
          reg_lambda: 1
          reg_alpha: 0.5
        search:
          grid:
            n_estimators:
            - 400
            - 500
            - 600
            learning_rate:
            - 0.15
            - 0.2
            - 0.25
            subsample:
            - 0.9
            - 1.0
            colsample_bytree:
            - 0.6
            - 0.7
            - 0.8
      xgb_rfecv:
        params:
          max_depth: 6
          reg_lambda: 1
          reg_alpha: 0.5
        rfecv:
          min_inputs: 7
          params:
            n_estimators: 600
            learning_rate: 0.25
        search:
          grid:
            n_estimators:
            - 400
            - 500
            - 600
            learning_rate:
            - 0.15
            - 0.2
            - 0.25
            subsample:
            - 0.9
            - 1.0
            colsample_bytree:
            - 0.6
            - 0.7
            - 0.8
    ensemble:
      xgb_monte_carlo:
        members: 200
        ignored_inputs:
        - is_day
        params:
          n_estimators: 600
          learning_rate: 0.2
          colsample_bytree: 0.7
          reg_alpha: 0.5
      xgb_bootstrap:
        members: 100
        bootstrap: true
        ignored_inputs:
        - is_day
        params:
          n_estimators: 600
          learning_rate: 0.2
          colsample_bytree: 0.7
          reg_alpha: 0.5
    lstm:
      lstm_elu:
        activation: elu
      lstm_leaky:
        activation: leaky_relu
        bidirectional: true
        training:
          epochs: 125
      lstm_relu:
        activation: relu
        training:
          epochs: 100
          least_rate: 1.0e-05
      bilstm_elu:
        activation: elu
        bidirectional: true
        training:
          patience: 10
          plateau_epochs: 5
          least_rate: 1.0e-05
      bilstm_leaky:
        activation: leaky_relu
        bidirectional: true
        training:
          epochs: 100
      bilstm_relu:
        activation: relu
        bidirectional: true
        training:
          epochs: 125
    dropout:
      lstm_elu_mc_dropout:
        network: lstm_elu
        passes: 100
        batch_norm: test_rows
  backtest:
    horizon: 28
    step: 4
    refit: 92
    delay: 0
    warm_up: 92
    periods:
      '2023':
      - '2023-01-01'
      - '2023-12-31'
      '2024':
      - '2024-01-01'
      - '2024-12-31'
    horizons:
      day: 4
      week: 28
  forecasters:
    auto:
      auto:
        known_ahead:
        - holiday
        - before_holiday
        - after_holiday
        - temperature
        - apparent_temperature
        - radiation
      auto_no_weather:
        known_ahead:
        - holiday
        - before_holiday
        - after_holiday
        past_only:
        - temperature
        - radiation
    baseline:
      last_value:
        method: last_value
      seasonal_naive:
        method: seasonal_naive
      seasonal_naive_day:
        method: seasonal_naive
        season: 4
      seasonal_profile:
        method: seasonal_profile
        window: 4
    thesis:
      xgb_thesis:
        params:
          n_estimators: 600
          learning_rate: 0.25
          max_depth: 6
          colsample_bytree: 0.8
          reg_alpha: 0.5
    thesis_models: all
  forecast:
    with_weather: auto
    without_weather: auto_no_weather
