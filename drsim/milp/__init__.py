"""The paper's MILP. Only `assembly` and `solver` import linopy, which is slow to load."""
