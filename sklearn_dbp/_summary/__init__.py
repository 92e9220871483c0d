"""Results as tables for people, and as labelled numbers."""
