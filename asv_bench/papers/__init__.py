"""The experiments of the five papers, a file for each."""
