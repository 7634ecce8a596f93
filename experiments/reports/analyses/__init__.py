"""From stored results to findings, one module for each question."""
