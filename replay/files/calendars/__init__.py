"""Which calendar, time zone and kind of stamp fit each symbol's bars."""
