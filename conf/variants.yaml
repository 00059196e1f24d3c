# Other ways to run a study at the published sizes: `make paper STUDY=<study> VARIANT=<name>`.
# Each changes the study's block of params.yaml, and its rows stand beside the usual ones.
barcelona:
  authors_epochs:
    label: for the author's epochs
    changes:
      models:
        lstm:
          lstm_elu: {training: {epochs: 139, patience: null}}
          lstm_leaky: {training: {epochs: 76, patience: null}}
          lstm_relu: {training: {epochs: 71, patience: null}}
          bilstm_elu: {training: {epochs: 136, patience: null}}
          bilstm_leaky: {training: {patience: null}} # his count is unknown, so all that he allowed
          bilstm_relu: {training: {epochs: 59, patience: null}}
  all_inputs:
    label: with all 15 inputs
    changes:
      models:
        ensemble:
          xgb_monte_carlo: {ignored_inputs: []}
          xgb_bootstrap: {ignored_inputs: []}
temperature:
  torch_defaults:
    label: with torch's defaults and a stride of 1
    changes:
      lstm_common: {defaults: torch, stride: 1}
  shuffled:
    label: shuffled, with torch's defaults and a stride of 1
    changes:
      lstm_common: {defaults: torch, stride: 1, training: {shuffle: true}}
activity:
  torch_defaults:
    label: with torch's defaults
    changes:
      network_common: {defaults: torch}
