"""Meshes: their geometry, values moved from one to another, and their files."""
