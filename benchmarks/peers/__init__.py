"""The paper's example, solved by other tools. Nothing here imports sv-jax or JAX."""
