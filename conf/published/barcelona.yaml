# Figures that the thesis published. They are shown beside ours and never enter a computation.
citation: >-
  A. Francia Albert, *Predicció de la Demanda Energètica per Barris de Barcelona per a una Gestió
  Sostenible dels Recursos* (bachelor's thesis, 2025)

# How each of its tables is tested, for the runs' descriptions.
tests:
  paper: >-
    The thesis's test, on shuffled rows: a fifth, drawn at random from all years. Its errors cannot
    be compared with those on the future.

# range_mae is the thesis's "MAPE". effort is the size of its training. A network's epochs are read
# by eye from its author's loss curves. bilstm_leaky's are unknown, so it has its limit.
models:
  random_forest: {range_mae: 1.5753, r2: 0.9646, effort: {trees: 600, grid_points: 54}}
  xgb_default: {range_mae: 2.50, r2: 0.94}
  xgb_tuned: {range_mae: 1.71, r2: 0.97, effort: {grid_points: 54}}
  xgb_rfecv: {range_mae: 1.82, r2: 0.97, effort: {grid_points: 54, elimination_trees: 600}}
  xgb_monte_carlo: {range_mae: 1.7417, r2: 0.9665, effort: {members: 200}}
  xgb_bootstrap: {range_mae: 1.8020, r2: 0.9647, effort: {members: 100}}
  lstm_elu: {range_mae: 1.7424, r2: 0.9683, effort: {epochs: 139}}
  lstm_elu_mc_dropout: {range_mae: 1.7648, r2: 0.9678, effort: {epochs: 139}}
  lstm_leaky: {range_mae: 1.8567, r2: 0.9647, effort: {epochs: 76}}
  lstm_relu: {range_mae: 2.0296, r2: 0.9591, effort: {epochs: 71}}
  bilstm_elu: {range_mae: 1.7919, r2: 0.9671, effort: {epochs: 136}}
  bilstm_leaky: {range_mae: 1.8283, r2: 0.9659, effort: {epochs: 100}}
  bilstm_relu: {range_mae: 2.2039, r2: 0.9550, effort: {epochs: 59}}

correlations:
  is_day: {pearson: 0.205, spearman: 0.213, dcor: 0.907}
  slot: {pearson: 0.258, spearman: 0.287, dcor: 0.283}
  sunshine: {pearson: 0.217, spearman: 0.229, dcor: 0.220}
  radiation: {pearson: 0.197, spearman: 0.240, dcor: 0.201}
  postal_code: {pearson: 0.037, spearman: -0.029, dcor: 0.126}
  temperature: {pearson: 0.133, spearman: 0.121, dcor: 0.124}
  holiday: {pearson: -0.054, spearman: -0.049, dcor: 0.115}
  wind: {pearson: 0.102, spearman: 0.117, dcor: 0.109}
  apparent_temperature: {pearson: 0.111, spearman: 0.100, dcor: 0.106}
  weekday: {pearson: -0.111, spearman: -0.099, dcor: 0.102}
  rain: {pearson: 0.013, spearman: 0.016, dcor: 0.095}
  year: {pearson: -0.084, spearman: -0.091, dcor: 0.078}
  ipi: {pearson: 0.008, spearman: -0.007, dcor: 0.053}
  dew_point: {pearson: 0.044, spearman: 0.039, dcor: 0.050}
  month: {pearson: 0.019, spearman: 0.018, dcor: 0.042}
  day: {pearson: 0.001, spearman: 0.001, dcor: 0.006}
