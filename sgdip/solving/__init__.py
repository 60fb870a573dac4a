"""Reconstructing x from measured data."""
