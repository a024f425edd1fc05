"""One class for each thing that a user gets back."""
