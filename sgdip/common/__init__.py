"""What every part shares: errors, array types, validated specs, and safe file access."""
