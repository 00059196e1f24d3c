# The networks and ensembles that the verdicts rest on. `make paper-missing` runs those that
# metrics/budget_paper lacks, in this order: the quickest first. The seeds were fixed before any ran.
steps:
  - study: temperature
    parts: [thesis, future]
    models: [Exp2, BSL, Exp5, BSL_lookahead, C0, Exp0, Exp3, B0, A0, Exp6, A1, C2, A2, Exp4, B2, Exp1]
  - study: barcelona
    parts: [thesis, future]
    models: [xgb_bootstrap, xgb_monte_carlo]
  - study: barcelona
    seeds: [1, 2, 3, 4]
    models: [lstm_elu lstm_elu_mc_dropout, lstm_relu, lstm_leaky, bilstm_leaky, bilstm_relu, bilstm_elu]
  - study: temperature
    seeds: [1, 2]
    models: [Exp6]
  - study: activity
    parts: [thesis, future]
    models: [aggregate, individual, matrix]
