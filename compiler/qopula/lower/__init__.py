"""From a plan to circuits."""
