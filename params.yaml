# Edit, then run `dvc repro`: only what depends on your edit runs again.
# docs/parameters.md lists the keys. {quick: ..., paper: ...} gives a value for each budget.

budget: quick # quick takes minutes; paper uses the published sizes and takes hours
source: snapshot # the pinned real data
seed: 42

barcelona:
  split: {test_size: 0.2, seed: 42} # the thesis's shuffled split

  # For every entry under models.lstm, unless the entry says otherwise.
  lstm_common:
    units: 64
    dense: [256, 32]
    dropout: [0.19, 0.5]
    validation_size: 0.2
    input_init: {quick: 1.0, paper: null}
    training:
      epochs: {quick: 5, paper: 100}
      batch_size: {quick: 256, paper: 32}
      learning_rate: {quick: 0.03, paper: 0.001}
      schedule: {quick: one_cycle, paper: plateau}
      patience: {quick: null, paper: 5}

  # By family, then by name. A new entry is a new stage, MLflow run and table row.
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
        params: {n_estimators: 600, learning_rate: 0.2, colsample_bytree: 0.7, reg_alpha: 0.5}
      xgb_bootstrap:
        members: {quick: 16, paper: 100}
        bootstrap: true
        params: {n_estimators: 600, learning_rate: 0.2, colsample_bytree: 0.7, reg_alpha: 0.5}

    lstm:
      lstm_elu: {activation: elu}
      lstm_leaky: {activation: leaky_relu}
      lstm_relu: {activation: relu}
      bilstm_elu: {activation: elu, bidirectional: true}
      bilstm_leaky: {activation: leaky_relu, bidirectional: true}
      bilstm_relu: {activation: relu, bidirectional: true}

    dropout:
      lstm_elu_mc_dropout:
        network: lstm_elu
        passes: {quick: 50, paper: 100}
