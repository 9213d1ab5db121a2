"""What ends a call from outside: its deadline, Ctrl-C, and the processes that it starts."""
