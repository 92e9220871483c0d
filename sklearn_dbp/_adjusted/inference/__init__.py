"""Find the posterior, the variance components and the evidence."""
