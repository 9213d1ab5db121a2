"""From rows of cells to a table: its header, its rows of data, their labels and numbers."""
