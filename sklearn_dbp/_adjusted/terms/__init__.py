"""The terms of the linear predictor: their columns and their priors."""

from . import old_pickles  # noqa: F401 (importing it registers the old records)
