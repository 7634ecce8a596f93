"""Time-shiftable loads (section 3.4): dishwashers, washers and dryers."""
