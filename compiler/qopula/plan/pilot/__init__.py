"""Classical samples of a fixed size. They give hints, and never a value or an error."""
