"""Results: diagnostics, printing, plots and files."""
