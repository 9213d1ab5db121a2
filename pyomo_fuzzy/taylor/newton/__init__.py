"""Newton steps on the face that an LP found, which supply the last digits."""
