"""`python -m sv_jax` is the `sv-jax` command."""

from .cli.app import main

main()
