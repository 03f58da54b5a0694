"""Threaded dense linear algebra, guarded factorizations and conjugate gradients."""
