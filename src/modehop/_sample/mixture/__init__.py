"""The fit from draws: a mixture, in learnt coordinates."""
