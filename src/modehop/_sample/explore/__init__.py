"""The explorers, which look for mass."""
