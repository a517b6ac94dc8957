"""Chooses sizes, values and schedules for all the variants of a study: within ranges, and from lists."""
