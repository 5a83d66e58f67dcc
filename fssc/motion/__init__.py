"""Point tracking, and the multi-view geometry shared by preference features, motion merging and model selection."""
