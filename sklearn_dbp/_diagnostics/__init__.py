"""Test whether a chosen word length may come from something other than memory."""
