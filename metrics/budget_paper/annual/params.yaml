budget: paper
source: snapshot
seed: 42
annual:
  live:
    countries: []
    first: 1990
    last: null
  table: conf/tables/canaries.csv
  current_prices: true
  years:
    first: 1991
    last: 2014
    test:
    - 1992
    - 2001
    - 2004
    - 2009
    - 2014
  regions:
    ES70:
      first: 2010
      last: 2024
      test:
      - 2011
      - 2017
      - 2024
    ESP: null
    CYP: null
    MLT: null
    IRL: null
    ISL: null
    MUS: null
  models:
    linear:
      method: linear
    log_linear:
      method: log_linear
    svr_linear:
      method: svr_linear
    svr_gaussian:
      method: svr_gaussian
    genetic:
      method: genetic
      genetic:
        generations: 80
        runs: 20
    genetic_no_pole:
      method: genetic
      genetic:
        generations: 80
        runs: 20
        pole_below: -10.0
    mlp:
      method: mlp
      mlp:
        units: 7
        epochs: 200
        starts: 30
  pool_gdp_per_head: 5000
  backtest_regions:
  - ESP
  - CYP
  - MLT
  - IRL
  - ISL
  - MUS
  backtest:
    horizon: 5
    step: 1
    refit: 1
    delay: 0
    warm_up: 7
    periods:
      2006-2019:
      - '2006'
      - '2019'
    horizons:
      five_years: 5
  forecasters:
    auto:
      auto:
        known_ahead:
        - population
        - gdp
        sweep:
          max_depth:
          - 3
          - 6
          half_life:
          - 0.1
          - 0.33
          - 1.0
    baseline:
      last_value:
        method: last_value
      drift:
        method: drift
        window: 5
      gdp_growth:
        method: growth
        driver: gdp
    regression:
      linear:
        model: linear
      log_linear:
        model: log_linear
      svr_linear:
        model: svr_linear
      svr_gaussian:
        model: svr_gaussian
      genetic:
        model: genetic
      genetic_no_pole:
        model: genetic_no_pole
      mlp:
        model: mlp
  scenario:
    region: ES70
    models:
    - auto
    - linear
    - log_linear
    - svr_linear
    - svr_gaussian
    - genetic
    - mlp
    file: conf/tables/scenario.csv
    years: {}
