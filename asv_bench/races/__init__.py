"""Test loss against time, for sketchkern and for each peer, on the same rows."""
