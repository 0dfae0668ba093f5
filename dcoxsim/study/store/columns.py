"""The columns of values in a part. Parts of format 1 lack the last two of each list."""

BY_PARAMETER = (
    "estimate", "se", "se_lower", "se_upper", "profile_covers", "profile_lower", "profile_upper", "profile_side",
    "rejects_zero",
)  # fmt: skip
BY_REPLICATE = ("loglik", "events", "failed_draws", "message")
