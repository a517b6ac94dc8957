"""Many cases over devices and hosts."""
