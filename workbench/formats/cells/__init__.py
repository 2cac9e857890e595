"""What one cell says: a number with its unit, a price, or yes or no."""
