"""Outputs that saturate, clip, jump or resonate, as simple functions put together."""
