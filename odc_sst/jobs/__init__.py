"""Jobs: plan small tasks, run them on workers, and index what they wrote."""
