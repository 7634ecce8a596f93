"""The controller protocol and the built-in controllers."""
