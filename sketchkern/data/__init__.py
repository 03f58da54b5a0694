"""Reading, writing, validating and scaling rows."""
