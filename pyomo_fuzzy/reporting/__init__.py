"""One file for someone who does not use Python: findings → sections → a page or a workbook."""
