"""What an estimator found, as tables, a summary and caveats."""
