"""Sum over the blanks, and mix that with what followed the training gaps."""
