"""Deadlines, Ctrl-C, child processes, executors and the progress bar."""
