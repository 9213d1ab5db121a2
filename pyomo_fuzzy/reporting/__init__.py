"""A report: one HTML or xlsx file on a plan, for someone who does not use Python.

`analyses` computes the figures. `outcome`, `risks`, `optimum`, `plan` and the like put them into
words, `report` puts those parts in order, and `document` writes the file.
"""
