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
temperature:
  shuffled:
    label: shuffled
    changes:
      lstm_common: {training: {shuffle: true}}
