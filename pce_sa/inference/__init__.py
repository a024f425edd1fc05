"""Questions that a small part of the inputs decides: a rare failure, and a posterior."""
