# Figures that the study published. They are shown beside ours and never enter a model.
citation: >-
  Á. Santana Sánchez, *POSTCOVID-AI analytics: modeling human behaviour at population level*
  (bachelor's thesis, Universidad de Granada, 2023)

# How each of its tables is tested, for the runs' descriptions.
tests:
  paper: >-
    The thesis's test, on folds of days. The published scores are of the thesis's own people, so on
    any other data they are only context.

effort: {epochs: 100}
# What tells the thesis's sample: its first day, and each fold's mean two-hour total.
sample:
  first_day: "2021-11-16"
  fold_means: [4588.3, 4636.0, 4684.1, 4893.3, 4380.9, 4587.0, 4449.5, 4620.9, 4811.3]

# Measured on that sample, of the data that is published as MobileWell100+.
mae:
  aggregate: {hours: {total: 188.69, point: 103.27}, minutes: {total: 190.68, point: 2.39}}
  individual: {hours: {total: 248.55, point: 129.34}, minutes: {total: 358.41, point: 3.20}}
  matrix: {hours: {total: 307.83, point: 183.53}, minutes: {total: 245.56, point: 2.53}}
