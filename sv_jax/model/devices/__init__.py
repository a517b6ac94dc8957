"""What stands at a network's nodes or between them, a file each, and the interface that they share."""
