"""From codes to counts, the one sufficient statistic."""
