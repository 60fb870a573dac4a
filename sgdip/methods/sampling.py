"""The former name of `PreparedRule`."""

from sgdip.methods.prepared_rule import PreparedRule

Sampling = PreparedRule
