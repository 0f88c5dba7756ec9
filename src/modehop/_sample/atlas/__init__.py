"""The fit from gradients: an atlas of charts, each a map from a standard normal."""
