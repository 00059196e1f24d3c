_target_: previsio.studies.activity.network.Framework
