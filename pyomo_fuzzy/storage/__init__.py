"""Results on their way out and back: tables, JSON and pickles."""
