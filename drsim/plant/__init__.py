"""The truth against which plans are measured, for one home and for many."""
