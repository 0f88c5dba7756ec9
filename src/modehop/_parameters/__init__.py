"""The parameters' names, shapes and bounds, which priors and targets share."""
