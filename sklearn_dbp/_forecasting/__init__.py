"""From a fitted posterior to predictions, forecasts, samples and processes."""
