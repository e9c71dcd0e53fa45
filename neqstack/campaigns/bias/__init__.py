"""Schedules compared on simulated phases."""
