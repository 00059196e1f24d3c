_target_: previsio.studies.activity.forecaster.AggregateNetwork
