"""An electric car, which needs its energy between arrival and departure."""
