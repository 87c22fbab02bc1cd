"""The public functions. Each checks its arguments, delegates, and wraps the result."""
