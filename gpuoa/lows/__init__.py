"""Upper cold-core lows: finding, tracking, climatology and composites."""
