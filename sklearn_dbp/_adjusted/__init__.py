"""The adjusted model: a Bayesian multinomial logistic mixed model with lagged outcomes.

It extends the core, which never imports it, except in ``_diagnostics/short_panels.py``.
"""
