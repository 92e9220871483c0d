"""The de Bruijn process with known probabilities. It needs no data."""
