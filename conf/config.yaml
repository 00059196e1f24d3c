# Every stage script composes this with params.yaml. A value lives in one of the two, never both.
defaults:
  - params
  - studies/barcelona@studies.barcelona
  - _self_
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

# The scripts' arguments.
study: null
table: paper
model: null
results: . # the folder that holds models/, data/predictions/ and metrics/

mirror: ../shared/data # used where it exists, unless $PREVISIO_MIRROR is set

# What the demo changes in its copy of params.yaml.
demo:
  budget: quick
  source: generated

hydra:
  searchpath: [file://.]
  output_subdir: null
  run: {dir: .}
  job: {chdir: false}
  sweep: {dir: scratch/multirun}
