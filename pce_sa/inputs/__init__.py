"""Distributions, turned into standardised variables and their orthonormal polynomials."""
