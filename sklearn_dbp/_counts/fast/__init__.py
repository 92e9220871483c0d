"""Quick ways to count a long run of a few letters."""
