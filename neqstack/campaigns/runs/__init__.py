"""Subnetwork sessions to daily and weekly solutions."""
