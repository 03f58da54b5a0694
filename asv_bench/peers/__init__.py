"""Each target beside its peer, in one run."""
