"""One run of a program, in a process that outlives the study that started it."""
