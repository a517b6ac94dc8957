"""What gives unlike networks one shape, so that they share their compiled programs."""
