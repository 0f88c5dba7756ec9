"""Studies that are not one judged run of ``sample``: kills, mutations and the like."""
