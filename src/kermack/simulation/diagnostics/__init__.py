"""Why a run failed, in the model's own names."""
