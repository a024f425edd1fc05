"""Coefficients from scattered runs."""
