"""Expansions in orthonormal polynomials, and their algebra."""
