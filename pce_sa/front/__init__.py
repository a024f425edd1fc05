"""What `analyze` and `compare` give to users: a documented front on `results/`."""
