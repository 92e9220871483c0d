"""Hierarchical Pitman-Yor smoothing: ``alpha="auto"``, and the tree's back-off."""
