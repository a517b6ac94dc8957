"""EPANET files: their text, EPANET's solution of them, and that as a network's parts."""
