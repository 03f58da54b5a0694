"""Products with K for narrow rows, whose entries are made and used in registers."""
