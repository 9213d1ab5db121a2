"""What the analyses return, and its ways out: tables, text, JSON and files."""
