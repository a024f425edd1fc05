"""The kinds of surrogate behind the one interface."""
