"""A sparse inverse Cholesky factor of K + αI, from each row's nearest earlier rows."""
