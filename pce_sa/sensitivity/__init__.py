"""One module per method, each a pure function of an expansion."""
