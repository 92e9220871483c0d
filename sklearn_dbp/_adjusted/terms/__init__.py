"""The terms of the linear predictor: their columns and their priors."""
