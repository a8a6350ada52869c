"""Read the matrix, tell what its values are, and find the counts behind them."""
