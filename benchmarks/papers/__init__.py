"""The figures of the papers whose methods modehop has."""
