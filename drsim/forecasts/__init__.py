"""What a controller is told about the steps to come."""
