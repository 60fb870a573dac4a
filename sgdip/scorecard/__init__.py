"""Results judged against printed numbers and claims."""
