"""What every part shares: errors, array types, validated specs, and safe file access."""

from sgdip.common import code_digest  # noqa: F401  (takes the digest of sgdip's code, for the cache keys)
