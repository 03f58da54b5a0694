"""Functions from rows and settings to a frozen, typed model."""
