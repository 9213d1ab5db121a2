"""A plan played against many sets of data, on arrays with a column for each set."""
