"""The one reader of tables, for runs that exist and for what solvers write."""
