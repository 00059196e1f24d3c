# Every stage script composes this with params.yaml. A value lives in one of the two, never both.
defaults:
  - params
  - optional discovered: studies # every file of conf/studies, which stages/_stage.py lists
  - own_study@own_study
  - _self_
  - override hydra/hydra_logging: none
  - override hydra/job_logging: none

# The scripts' arguments.
study: null
table: paper
family: null
model: null
part: null # of a study, for stages/paper.py
variant: null # of conf/variants.yaml, for stages/paper.py
results: . # the folder that holds models/, data/predictions/ and metrics/

studies: {}
mirror: ../shared/data # used where it exists, unless $PREVISIO_MIRROR is set

hydra:
  searchpath: [file://.]
  help:
    template: |
      A stage of previsio. `dvc repro` runs these in order; docs/experiments.md shows how to run one.

        study=NAME     a published study, or an entry under `own` in params.yaml
        table=NAME     paper (the default), backtest, or another of that study's tables
        family=NAME    only the models of this family
        model=NAME     only this model
        results=DIR    write models, predictions and tables there
        KEY=VALUE      any key of params.yaml, such as seed=1

      --cfg job prints the whole configuration, and --hydra-help Hydra's own flags.
  output_subdir: null
  run: {dir: .}
  job: {chdir: false}
  sweep: {dir: scratch/multirun}
