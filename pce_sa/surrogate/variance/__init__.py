"""A surrogate's variance, split among its inputs."""
