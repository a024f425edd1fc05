"""What the runs cannot show, and what in them deserves a look."""
