"""What every part shares: errors, array types, validated specs, and safe file access."""

from sgdip.common import code_digest  # noqa: F401  (notes which code is imported, for the keys of finished cells)
