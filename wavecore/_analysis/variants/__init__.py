"""What must follow a model when `edit` makes a variant of it."""
