"""Warm child processes, for work that may hold the GIL, run out of memory, or have to be stopped."""
