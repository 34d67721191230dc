"""The one way in for users' tables: columns, values and ids."""
