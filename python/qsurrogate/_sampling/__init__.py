"""From a plan's points to their values, with checkpoints and executors."""
