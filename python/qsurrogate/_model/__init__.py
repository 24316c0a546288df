"""What a surrogate holds, and all that follows from it without a query."""
