"""The statistics, and the one path from an estimand to a Result."""
