"""From counters to metrics, intervals and warnings."""
