budget: paper
source: snapshot
seed: 2
temperature:
  live:
    station: Z1
    start: '2020-01-01'
    end: null
  markov:
    snow: 1.0
    sleet: 2.0
    months:
    - 11
    - 12
    - 1
    - 2
    test_winter: 2023
  arima_period: october
  arima_common:
    order:
    - 2
    - 1
    - 2
    seasonal_order:
    - 0
    - 0
    - 0
    season: 24
    window: 1440
    each_origin: true
    start: best
  arima:
    A0: {}
    A1:
      order:
      - 4
      - 1
      - 4
    A2:
      order:
      - 10
      - 1
      - 10
    A3:
      window: 720
    A4:
      window: 2160
    B0:
      seasonal_order:
      - 1
      - 0
      - 1
    B1:
      seasonal_order:
      - 2
      - 0
      - 2
    C0:
      seasonal_order:
      - 1
      - 0
      - 1
      window: 720
    C1:
      seasonal_order:
      - 1
      - 0
      - 1
    C2:
      seasonal_order:
      - 1
      - 0
      - 1
      window: 2160
  split:
    first_year: 2020
    validation_months: 3
    test_months: 3
    reinjection: 5
  lstm_common:
    dropout: 0.2
    lookahead: 0
    defaults: keras
    stride: outputs
    input_init: null
    training:
      epochs: 50
      batches: null
      shuffle: false
      batch_size: 256
      learning_rate: 0.001
      schedule: constant
      patience: 5
  lstm:
    BSL:
      window: 24
      layers: 1
      units: 32
    Exp0:
      window: 24
      layers: 2
      units: 64
    Exp1:
      window: 96
      layers: 3
      units: 128
    Exp2:
      window: 96
      layers: 2
      units: 64
      outputs: 6
    Exp3:
      window: 96
      layers: 3
      units: 128
      outputs: 12
    Exp4:
      window: 168
      layers: 3
      units: 64
    Exp5:
      window: 48
      layers: 1
      units: 32
    Exp6:
      window: 120
      layers: 3
      units: 64
    A0:
      window: 96
      layers: 1
      units: 64
      also:
      - C1
    A1:
      window: 96
      layers: 2
      units: 64
      also:
      - B1
    A2:
      window: 96
      layers: 3
      units: 64
    B0:
      window: 96
      layers: 2
      units: 32
    B2:
      window: 96
      layers: 2
      units: 128
    C0:
      window: 96
      layers: 1
      units: 32
    C2:
      window: 96
      layers: 1
      units: 128
    BSL_lookahead:
      window: 24
      layers: 1
      units: 32
      lookahead: 12
  backtest:
    horizon: 5
    step: 5
    refit: null
    delay: 0
    warm_up: 200
    periods:
      october:
      - '2024-10-01'
      - '2024-10-31'
      autumn:
      - '2024-10-01'
      - '2024-12-31'
    horizons:
      five_hours: 5
  forecasters:
    auto:
      auto:
        huber: 8.0
        rows: 700000
        trees: 400
        learning_rate: 0.05
        max_depth: 7
        half_life: null
    baseline:
      persistence:
        method: last_value
      seasonal_naive:
        method: seasonal_naive
        season: 24
    sarima:
      sarima:
        order:
        - 2
        - 1
        - 2
        seasonal_order:
        - 1
        - 0
        - 1
        window: 1440
        each_origin: true
        start: best
    lstm:
      lstm:
        strategy: recursive
        window: 48
        relative: true
      lstm_calendar:
        strategy: recursive
        window: 48
        relative: true
        calendar: true
      lstm_per_horizon:
        strategy: per_step
        window: 48
        relative: true
        calendar: true
    thesis_models: all
