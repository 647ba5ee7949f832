"""Models that predict what was not computed: fields from parameters, and forecasts."""
