"""Text, tables and units, as people save them."""
