"""Benchmarks: the asv suite, the peer table, the papers' tables, floors and scale."""
