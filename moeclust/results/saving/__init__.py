"""A fit as a pickle, or as versioned JSON. docs/saving.md describes both."""
