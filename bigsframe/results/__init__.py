"""Results, and what is made from them: intervals, contrasts and tables."""
