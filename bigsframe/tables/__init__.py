"""The one way in for users' tables: columns, values, ids, formulas and conditions."""
