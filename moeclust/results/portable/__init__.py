"""A fit as versioned JSON, which docs/saving.md describes."""
