"""From draws and their densities to modes."""
