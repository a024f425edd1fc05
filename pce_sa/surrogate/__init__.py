"""The expansion, and the ways to fit and validate it."""
