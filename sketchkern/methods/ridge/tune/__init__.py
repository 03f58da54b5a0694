"""Cross-validation of a ridge's bandwidth and alpha."""
