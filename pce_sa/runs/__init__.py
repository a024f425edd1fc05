"""Points in, outputs or failures out."""
