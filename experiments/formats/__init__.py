"""What the runner writes and the plots read."""
