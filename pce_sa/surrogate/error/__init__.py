"""The error model: from held-out errors to every interval."""
