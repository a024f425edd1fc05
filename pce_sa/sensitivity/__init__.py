"""One module a method: functions from a surrogate to arrays."""
