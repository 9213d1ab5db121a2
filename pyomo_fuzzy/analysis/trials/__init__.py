"""From a model, some plans and some data to what `simulate` and `compare` count."""
