"""The weather of a table's place, from Open-Meteo, as covariates that are known ahead."""
