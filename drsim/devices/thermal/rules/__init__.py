"""What a thermal load does without a solver."""
