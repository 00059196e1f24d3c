# Figures that the study published. They are shown beside ours and never enter a model.
citation: >-
  Á. Santana Sánchez, *POSTCOVID-AI analytics: modeling human behaviour at population level*
  (bachelor's thesis, Universidad de Granada, 2023)

# How each of its tables is tested, for the runs' descriptions.
tests:
  paper: >-
    The thesis's test, on folds of days. The published scores are of other people, so they are only
    context.

effort: {epochs: 100}
# Measured on the thesis's own people, whose data is available on request.
mae:
  aggregate: {hours: {total: 188.69, point: 103.27}, minutes: {total: 190.68, point: 2.39}}
  individual: {hours: {total: 248.55, point: 129.34}, minutes: {total: 358.41, point: 3.20}}
  matrix: {hours: {total: 307.83, point: 183.53}, minutes: {total: 245.56, point: 2.53}}
