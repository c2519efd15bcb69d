"""From what a user asks (rates, dates, peaks, decisions) to the core problem that methods solve."""
