"""Series whose features move in time: a clock for each run, and a curve on that clock."""
