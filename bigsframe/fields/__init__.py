"""Field designs, built from the tables that field teams keep."""
