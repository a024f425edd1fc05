"""What the runs allow of a model: a mean, a covariance, and joint draws."""
