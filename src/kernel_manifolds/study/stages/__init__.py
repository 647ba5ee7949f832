"""The workflow's stages from runs to models, and what surrounds each job."""
