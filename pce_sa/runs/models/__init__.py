"""Kinds of model: functions and programs."""
