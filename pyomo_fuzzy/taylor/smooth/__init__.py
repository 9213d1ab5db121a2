"""What the local method needs of a smooth program: its derivatives, LPs and Newton steps."""
