"""The built-in searches. They know a run only through the `Context` that any search gets."""
