"""What every stage shares: errors, units, addresses, saved state and the kernel decorators."""
