"""Wrappers, which make a learner of a rougher function from one of a smoother."""
