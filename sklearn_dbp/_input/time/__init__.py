"""Read times, find their frequency, and give each row its step."""
