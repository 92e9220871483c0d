"""Read the covariates, groups and times of a fit or of a forecast."""
