"""One file for each question that a report answers: its headline, and its section."""
