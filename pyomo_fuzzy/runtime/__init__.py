"""Deadlines, Ctrl-C, child processes, executors and progress."""
