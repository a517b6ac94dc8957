"""What a pipe's wall does to the flow: friction, its memory, and creep."""
