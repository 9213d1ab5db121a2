"""What the branching method needs: a column for each product, cuts on those, and first plans."""
