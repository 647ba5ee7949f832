"""A page with sliders: one HTML file that evaluates a model in the browser."""
