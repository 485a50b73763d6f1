"""Groups that are forecast together, because their random draws are partly the same."""
