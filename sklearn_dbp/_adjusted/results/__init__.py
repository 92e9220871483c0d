"""Read effects, summaries and doubts off a fit."""
