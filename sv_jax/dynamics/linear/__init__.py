"""Linear models about the steady state. On the host, with sparse matrices."""
