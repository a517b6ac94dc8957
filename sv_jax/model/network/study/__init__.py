"""What lets several load cases of one network share their compiled programs."""
