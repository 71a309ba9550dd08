"""What theory says of a scenario."""
