"""What counts as a letter, its integer code, and checks of doubtful labels."""
