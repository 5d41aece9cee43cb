"""From a job file to a plan that is known to be runnable."""
