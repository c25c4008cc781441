"""State preparation, look-ups, arithmetic, rotations and reflections."""
