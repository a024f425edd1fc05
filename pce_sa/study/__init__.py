"""From inputs and a model, or from finished runs, to a result."""
