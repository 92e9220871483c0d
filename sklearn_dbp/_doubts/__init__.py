"""Notice when a chosen word length may come from something other than memory."""
