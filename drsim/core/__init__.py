"""What every layer uses: errors, validated descriptions, time and array types."""
