"""The reference with a gradient: an atlas of charts, each a map from a standard normal."""
