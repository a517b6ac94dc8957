"""Several load cases of one network: their verdict, and one design for all."""
