"""Wording, plots and the page."""
