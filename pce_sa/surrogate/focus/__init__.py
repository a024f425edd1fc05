"""A surrogate for the small part of the inputs in which a question is decided."""
