"""The evaluator, with its budget, pools and threads, and its checks on the model."""
