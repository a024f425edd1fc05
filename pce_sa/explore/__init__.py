"""A live page on a result."""
