"""What a user writes: a model and its parts, traced once, with its mistakes explained."""
