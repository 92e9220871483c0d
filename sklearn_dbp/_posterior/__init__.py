"""From counts to evidence, estimates and their uncertainty."""
