"""Inputs that vary in time: how they are described, and their exact course over a run."""
