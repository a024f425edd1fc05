"""What a surrogate offers, its kinds, and the ways to fit them."""
