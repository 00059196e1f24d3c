"""What the calendar and the covariates do to a series: the terms of the `additive` model."""
