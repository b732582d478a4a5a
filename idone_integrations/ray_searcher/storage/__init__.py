"""What checkpoints hold, and how they are written."""
