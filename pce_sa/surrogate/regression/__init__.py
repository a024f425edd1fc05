"""Regressors, which fit a smooth function to scattered runs."""
