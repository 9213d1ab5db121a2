"""How far the optimum can move over a box of data. It sees arrays only."""
