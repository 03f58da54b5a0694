"""The automatic model: a learnt metric, and an average of a few ridges."""
