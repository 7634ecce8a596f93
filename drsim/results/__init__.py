"""What a run or a plan gives back: its trace, its datasets and their figures."""
