"""Feature maps whose inner products stand in for a kernel."""
