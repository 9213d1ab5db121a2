"""What the questions share: a model read under one call's options, and series of solves."""
