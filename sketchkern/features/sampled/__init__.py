"""Monomial features sampled by row norm or by ridge leverage (Woodruff and Zandieh)."""
