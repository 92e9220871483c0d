"""A word model with covariates, groups, seasons and drift, on the log-odds scale."""
